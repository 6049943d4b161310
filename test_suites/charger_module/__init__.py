"""A TP4056 charger module on a small bench. It takes its tests from cccv_charger."""

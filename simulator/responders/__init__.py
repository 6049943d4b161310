"""The far end of a unit file's links, for a lab's virtual unit."""

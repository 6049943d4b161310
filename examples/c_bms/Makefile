# Builds the firmware for this computer. `python` must be one that has cellrig installed.
PYTHON ?= python
CFLAGS ?= -O2 -std=c99 -Wall -Wextra -Werror
BOARD_HEADER ?= $(shell "$(PYTHON)" -m cellrig.simulator.sil)

build/libbms.so: $(wildcard *.c *.h)
	mkdir -p build
	$(CC) $(CFLAGS) -shared -fPIC -I"$(BOARD_HEADER)" -o $@ $(wildcard *.c) -lm

clean:
	rm -rf build

.PHONY: clean

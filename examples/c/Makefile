BUILD ?= build
CFLAGS ?= -O2
STRICT = -std=c99 -Wall -Wextra -Wpedantic -Wvla -Werror
ENCODERS = $(BUILD)/onebit.o $(BUILD)/onebit_hadamard.o $(BUILD)/onebit_packet.o

.PHONY: all check clean
all: $(BUILD)/sender $(BUILD)/selftest

check: $(BUILD)/selftest
	$(BUILD)/selftest

clean:
	rm -f $(BUILD)/sender $(BUILD)/selftest $(BUILD)/sender.o $(BUILD)/selftest.o $(ENCODERS)

$(BUILD)/sender: $(BUILD)/sender.o $(ENCODERS)
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ -lzmq -lm

$(BUILD)/selftest: $(BUILD)/selftest.o $(ENCODERS)
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ -lm

$(BUILD)/%.o: %.c $(wildcard *.h)
	@mkdir -p $(BUILD)
	$(CC) $(STRICT) $(CPPFLAGS) $(CFLAGS) -c -o $@ $<

BUILD ?= build
CFLAGS ?= -O2
STRICT = -std=c99 -Wall -Wextra -Wpedantic -Wvla -Werror

.PHONY: all check clean
all: $(BUILD)/sender $(BUILD)/selftest

check: $(BUILD)/selftest
	$(BUILD)/selftest

clean:
	rm -f $(BUILD)/sender $(BUILD)/selftest $(BUILD)/sender.o $(BUILD)/selftest.o $(BUILD)/onebit.o

$(BUILD)/sender: $(BUILD)/sender.o $(BUILD)/onebit.o
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ -lzmq -lm

$(BUILD)/selftest: $(BUILD)/selftest.o $(BUILD)/onebit.o
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ -lm

$(BUILD)/%.o: %.c onebit.h
	@mkdir -p $(BUILD)
	$(CC) $(STRICT) $(CPPFLAGS) $(CFLAGS) -c -o $@ $<

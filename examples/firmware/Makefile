BUILD ?= build
# The library is beside this file in a folder that `onebit-rx init` wrote.
LIBRARY ?= $(firstword $(wildcard libonebit/src) ../../libonebit/src)
CC = arm-none-eabi-gcc
CFLAGS ?= -O2
TARGET = -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16
STRICT = -std=gnu11 -Wall -Wextra -Werror
BARE = -nostartfiles --specs=nano.specs -ffunction-sections -Wl,--gc-sections -T board.ld
SOURCES = main.c sampler.c board.c $(wildcard $(LIBRARY)/*.c)

# It is always built afresh, since make cannot see that the settings in CPPFLAGS have changed.
.PHONY: $(BUILD)/firmware.elf
$(BUILD)/firmware.elf:
	@mkdir -p $(BUILD)
	$(CC) $(TARGET) $(STRICT) $(BARE) $(CPPFLAGS) $(CFLAGS) $(LDFLAGS) -I $(LIBRARY) -o $@ \
		$(SOURCES) -lm

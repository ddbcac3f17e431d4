BUILD ?= build
CC = arm-none-eabi-gcc
CFLAGS ?= -O2
TARGET = -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16
STRICT = -std=gnu99 -Wall -Wextra -Werror
BARE = -nostartfiles --specs=nano.specs -ffunction-sections -Wl,--gc-sections -T board.ld
SOURCES = main.c board.c ../c/onebit.c ../c/onebit_hadamard.c ../c/onebit_packet.c

$(BUILD)/firmware.elf: $(SOURCES) board.h board.ld $(wildcard ../c/*.h)
	@mkdir -p $(BUILD)
	$(CC) $(TARGET) $(STRICT) $(BARE) $(CPPFLAGS) $(CFLAGS) -I ../c -o $@ $(SOURCES) -lm

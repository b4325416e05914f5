# make                     the sketch; needs gcc-avr, avr-libc and arduino-core-avr
# make upload PORT=...     onto an Uno or Nano; needs avrdude. A Nano with the old bootloader needs BAUD=57600
# make simulator           the simavr harness; needs libsimavr-dev and libelf-dev

ARDUINO ?= /usr/share/arduino/hardware/arduino/avr
BUILD ?= build
SKETCH ?= mubridge_hand/mubridge_hand.ino
PORT ?= /dev/ttyACM0
BAUD ?= 115200

CORE := $(ARDUINO)/cores/arduino
FLAGS := -mmcu=atmega328p -DF_CPU=16000000L -Os -ffunction-sections -fdata-sections \
	-I$(CORE) -I$(ARDUINO)/variants/standard
CXX_FLAGS := $(FLAGS) -std=gnu++11 -fno-exceptions -fno-threadsafe-statics
CORE_OBJECTS := $(addprefix $(BUILD)/,$(addsuffix .o,main abi Print HardwareSerial HardwareSerial0 wiring wiring_digital hooks))

.PHONY: sketch upload simulator

sketch: $(BUILD)/mubridge_hand.hex

simulator: $(BUILD)/simulator $(BUILD)/mubridge_hand.elf

upload: $(BUILD)/mubridge_hand.hex
	avrdude -p atmega328p -c arduino -P $(PORT) -b $(BAUD) -U flash:w:$<:i

$(BUILD)/mubridge_hand.hex: $(BUILD)/mubridge_hand.elf
	avr-objcopy -O ihex -R .eeprom $< $@

$(BUILD)/mubridge_hand.elf: $(BUILD)/sketch.o $(CORE_OBJECTS)
	avr-gcc $(FLAGS) -Wl,--gc-sections $^ -o $@

$(BUILD)/sketch.o: $(SKETCH) | $(BUILD)
	avr-g++ $(CXX_FLAGS) -Wall -Wextra -Werror -x c++ -c $< -o $@

$(BUILD)/%.o: $(CORE)/%.cpp | $(BUILD)
	avr-g++ $(CXX_FLAGS) -w -c $< -o $@

$(BUILD)/%.o: $(CORE)/%.c | $(BUILD)
	avr-gcc $(FLAGS) -w -c $< -o $@

$(BUILD)/simulator: simulator.c | $(BUILD)
	$(CC) -O2 -Wall -Werror $< -lsimavr -lelf -lutil -o $@

$(BUILD):
	mkdir -p $@

# For those without the Arduino IDE: apt install make arduino-core-avr avrdude; then make flash PORT=/dev/ttyACM0
ARDUINO ?= /usr/share/arduino/hardware/arduino/avr
PORT ?= /dev/ttyACM0

CORE := $(ARDUINO)/cores/arduino
AVR_FLAGS := -mmcu=atmega328p -DF_CPU=16000000L -Os -flto -ffunction-sections -fdata-sections \
         -I$(CORE) -I$(ARDUINO)/variants/standard
CXX_FLAGS := $(AVR_FLAGS) -std=gnu++11 -fno-exceptions -fno-threadsafe-statics
WARNINGS := -Wall -Wextra
PARTS := cartpole_rig firmware_bridge main abi hooks wiring wiring_digital HardwareSerial HardwareSerial0 Print

build/cartpole_rig.hex: build/cartpole_rig.elf
	avr-objcopy -O ihex -R .eeprom $< $@
	avr-size $<

.PHONY: flash
flash: build/cartpole_rig.hex
	avrdude -p atmega328p -c arduino -P $(PORT) -b 115200 -D -U flash:w:$<:i

build/cartpole_rig.elf: $(PARTS:%=build/%.o)
	avr-gcc $(AVR_FLAGS) -Wl,--gc-sections $^ -lm -o $@

build/cartpole_rig.o: cartpole_rig.ino $(wildcard *.h) | build
	avr-g++ $(CXX_FLAGS) $(WARNINGS) -x c++ -c $< -o $@

build/firmware_bridge.o: firmware_bridge.c firmware_bridge.h | build
	avr-gcc $(AVR_FLAGS) $(WARNINGS) -std=c99 -c $< -o $@

build/%.o: $(CORE)/%.c | build
	avr-gcc $(AVR_FLAGS) -std=gnu11 -c $< -o $@

build/%.o: $(CORE)/%.cpp | build
	avr-g++ $(CXX_FLAGS) -c $< -o $@

build:
	mkdir $@

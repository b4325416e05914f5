// Six servos for mubridge, on an ATmega328P at 16 MHz (Uno, Nano). The frames are described in
// mubridge_bridge/outputs/frames.py.
//
// Pulses, speed limit, both buttons and the heartbeat all live in the timer's interrupt, so they work even if loop() hangs.

#include <Arduino.h>
#include <avr/eeprom.h>
#include <avr/sleep.h>
#include <util/crc16.h>

const uint8_t CHANNELS = 6;
const uint8_t SERVO_PINS[CHANNELS] = {3, 5, 6, 9, 10, 11};
const uint8_t STOP_PIN = 2;    // a normally closed button to ground
const uint8_t OPEN_PIN = 7;    // a normally open button to ground
const uint8_t ENABLE_PIN = 4;  // high while any servo gets pulses; for a switch in their supply

// No frame can widen these. Narrow them to what your mechanism can bear.
const uint16_t LOWEST_US = 500, HIGHEST_US = 2500;
const uint16_t LARGEST_STEP_US = 200;  // in one 20 ms frame

const uint16_t SLOT_TICKS = 40000 / CHANNELS;  // each channel has a sixth of the frame, in ticks of 0.5 us
const uint8_t TIMEOUT_SLOTS = 60;              // 200 ms
const uint8_t PRESS_SLOTS = 8;                 // 27 ms; a spike on a wire must not open the hand
const uint8_t SETTLE_SLOTS = 150;              // 500 ms, for the servos to arrive before they may be released
const uint8_t FRAME_GAP_MS = 20;               // a frame that pauses this long is given up

const uint8_t START = 0xA5, VERSION = 1, MAX_PAYLOAD = 40;
enum Kind : uint8_t { CONFIGURE = 1, ARM, BEAT, DRIVE, HOLD, RELEASE, CLEAR_STOP, OPEN_BUTTON, END_OPENING, REPORT, STATUS = 0x80 };
enum Option : uint8_t { RELEASE_WHEN_SAFE = 1, STOP_BUTTON = 2, STOP_BUTTON_ONCE_UP = 4 };
enum Status : uint8_t { CONFIGURED = 1, ARMED = 2, STOPPED = 4, REFUSED = 8, OPENING = 16, OPENED_ALONE = 32 };

// EEPROM holds MARK while the status has OPENED_ALONE, and then each channel's last pulse, a byte each.
uint8_t *const MARK_ADDRESS = 0, *const PULSES_ADDRESS = MARK_ADDRESS + 1;
const uint8_t MARK = 0x5A;
const uint8_t STORED_STEP_US = 10;
const uint8_t HOST_GONE_MS = 120;  // a live host asks for the status more often than this

struct Channel {
  uint16_t lowest, highest, step;
  uint16_t pulse, target;  // a pulse of 0 is off
  uint16_t open, last;     // where the open button takes it, and its last pulse; 0 if unknown
};

// Shared with the interrupts; loop() masks the one that starts pulses while it touches them.
volatile Channel channels[CHANNELS];
volatile uint8_t status, options, silentSlots, slot;
volatile uint8_t openingSlots;  // above 0 while the open button moves the hand

uint8_t frame[MAX_PAYLOAD + 6], frameSize, lastNumber;
bool lastRefused;
unsigned long lastByteMs;

// Nothing but endOpening() cuts an opening short.
void halt(bool release) {
  status &= ~ARMED;
  if (openingSlots) return;
  for (uint8_t i = 0; i < CHANNELS; i++) {
    if (release) channels[i].pulse = 0;
    channels[i].target = channels[i].pulse;
  }
}

void beginOpening() {
  for (uint8_t i = 0; i < CHANNELS; i++) {
    volatile Channel &channel = channels[i];
    if (!channel.open) continue;
    channel.pulse = channel.last;  // so that a released servo does not jump
    channel.target = channel.open;
    openingSlots = SETTLE_SLOTS;
    status |= OPENING | OPENED_ALONE;
  }
}

void endOpening(bool release) {
  if (!openingSlots) return;
  openingSlots = 0;
  bool armed = status & ARMED;  // then a host is opening it too, and has the say
  halt(release && !armed);
  if (armed) status |= ARMED;
}

bool stopIsPressed() { return (options & STOP_BUTTON) && digitalRead(STOP_PIN) == HIGH; }

void watchStopButton() {
  static bool wasDown;
  static uint8_t upSlots;
  bool down = digitalRead(STOP_PIN) == HIGH;
  if (down) upSlots = 0;
  else if (upSlots < PRESS_SLOTS) upSlots++;
  else if (options & STOP_BUTTON_ONCE_UP) options |= STOP_BUTTON;
  if (down && (options & STOP_BUTTON)) {
    status |= STOPPED;
    if (!wasDown) endOpening(options & RELEASE_WHEN_SAFE);  // a new press stops an opening too
  }
  wasDown = down;
}

void watchOpenButton() {
  static uint8_t downSlots = PRESS_SLOTS;  // a button that is down from the start is a short circuit
  if (digitalRead(OPEN_PIN) == HIGH) downSlots = 0;
  else if (downSlots < PRESS_SLOTS && ++downSlots == PRESS_SLOTS) beginOpening();
  if (!openingSlots) return;
  for (uint8_t i = 0; i < CHANNELS; i++)
    if (channels[i].pulse != channels[i].target) return;
  if (openingSlots > 1) openingSlots--;
  else endOpening(options & RELEASE_WHEN_SAFE);
}

ISR(TIMER1_COMPA_vect) {
  watchStopButton();
  watchOpenButton();
  if ((status & ARMED) && ((status & STOPPED) || ++silentSlots >= TIMEOUT_SLOTS)) halt(options & RELEASE_WHEN_SAFE);

  slot = slot + 1 == CHANNELS ? 0 : slot + 1;
  volatile Channel &channel = channels[slot];
  int16_t wanted = channel.target - channel.pulse, step = channel.step;
  channel.pulse += constrain(wanted, -step, step);

  bool powered = false;
  for (uint8_t i = 0; i < CHANNELS; i++) powered |= channels[i].pulse != 0;
  digitalWrite(ENABLE_PIN, powered);
  if (channel.pulse) {
    channel.last = channel.pulse;
    OCR1B = TCNT1 + 2 * channel.pulse;  // from now, so that the work above does not shorten the pulse
    digitalWrite(SERVO_PINS[slot], HIGH);
  }
}

ISR(TIMER1_COMPB_vect) { digitalWrite(SERVO_PINS[slot], LOW); }

uint16_t word16(const uint8_t *at) { return at[0] | at[1] << 8; }

uint16_t checksum(const uint8_t *bytes, uint8_t size) {
  uint16_t crc = 0xFFFF;
  while (size--) crc = _crc_xmodem_update(crc, *bytes++);
  return crc;
}

bool configure(const uint8_t *payload, uint8_t size) {
  if (size != 2 + 6 * CHANNELS || payload[0] != VERSION) return false;
  for (const uint8_t *at = payload + 2; at < payload + size; at += 6) {
    uint16_t lowest = word16(at), highest = word16(at + 2);
    if (highest && (lowest < LOWEST_US || highest > HIGHEST_US || lowest > highest)) return false;
  }
  halt(false);
  options = payload[1];
  for (uint8_t i = 0; i < CHANNELS; i++) {
    const uint8_t *at = payload + 2 + 6 * i;
    channels[i].lowest = word16(at);
    channels[i].highest = word16(at + 2);
    channels[i].step = min(word16(at + 4), LARGEST_STEP_US);
  }
  status |= CONFIGURED | (stopIsPressed() ? STOPPED : 0);
  return true;
}

bool drive(const uint8_t *payload, uint8_t size) {
  if (size != 2 * CHANNELS || !(status & ARMED)) return false;
  if (status & OPENING) return true;  // the host may not know yet, and would close the hand again
  for (uint8_t i = 0; i < CHANNELS; i++) {
    volatile Channel &channel = channels[i];
    uint16_t wanted = word16(payload + 2 * i);
    if (!wanted || !channel.highest) continue;
    channel.target = constrain(wanted, channel.lowest, channel.highest);
    if (!channel.pulse) channel.pulse = channel.target;  // an unpowered servo is wherever it is; there is no ramp from that
  }
  return true;
}

bool offerOpenButton(const uint8_t *payload, uint8_t size) {
  if (size != 4 * CHANNELS || !(status & CONFIGURED)) return false;
  for (uint8_t i = 0; i < CHANNELS; i++) {
    volatile Channel &channel = channels[i];
    uint16_t open = word16(payload + 2 * i), present = word16(payload + 2 * (CHANNELS + i));
    channel.open = open && channel.highest ? constrain(open, channel.lowest, channel.highest) : 0;
    channel.last = constrain(channel.last ? channel.last : present, channel.lowest, channel.highest);
  }
  return true;
}

bool obey(uint8_t kind, const uint8_t *payload, uint8_t size) {
  switch (kind) {
    case CONFIGURE: return configure(payload, size);
    case DRIVE: return drive(payload, size);
    case BEAT: return status & ARMED;
    case ARM:
      if ((status & (CONFIGURED | STOPPED)) != CONFIGURED) return false;
      status |= ARMED;
      return true;
    case HOLD:
    case RELEASE: halt(kind == RELEASE); return true;
    case CLEAR_STOP:
      if (!stopIsPressed()) status &= ~STOPPED;
      return true;
    case OPEN_BUTTON: return offerOpenButton(payload, size);
    case REPORT: return true;
    case END_OPENING:
      endOpening(false);
      status &= ~(OPENING | OPENED_ALONE);
      return true;
  }
  return false;
}

void handleFrame() {
  uint8_t number = frame[1], kind = frame[2], ahead = number - lastNumber;
  // A repeat is answered but not obeyed again, and an old frame is refused. Neither counts as a heartbeat.
  // Frames that can only stop the hand are taken with any number, which is also how a new host gets in step.
  bool fresh = (ahead >= 1 && ahead <= 127) || kind == CONFIGURE || kind == HOLD || kind == RELEASE;
  uint8_t size = kind == REPORT ? 2 + 2 * CHANNELS : 2;
  uint8_t reply[8 + 2 * CHANNELS] = {START, number, STATUS, size, VERSION};
  TIMSK1 = _BV(OCIE1B);  // a pulse may start late, but must end on time
  if (fresh) {
    lastNumber = number;
    lastRefused = !obey(kind, frame + 4, frame[3]);
    if (!lastRefused) silentSlots = 0;
  }
  reply[5] = status | (lastRefused || number != lastNumber ? REFUSED : 0);
  for (uint8_t i = 0; i < CHANNELS; i++) {
    reply[6 + 2 * i] = channels[i].last;
    reply[7 + 2 * i] = channels[i].last >> 8;
  }
  TIMSK1 = _BV(OCIE1A) | _BV(OCIE1B);
  uint16_t crc = checksum(reply + 1, 3 + size);
  reply[4 + size] = crc;
  reply[5 + size] = crc >> 8;
  Serial.write(reply, 6 + size);
}

// When the button opens the hand with no host there, the next run must learn of it, or it would snap the hand shut.
// Opening the port resets this chip, so each step is stored. One byte a call, since a write takes 3 ms.
void storeOpening() {
  static uint8_t next;
  if (!eeprom_is_ready()) return;
  if (!(status & OPENED_ALONE)) {
    eeprom_update_byte(MARK_ADDRESS, 0xFF);
    next = 0;
  } else if (!(status & OPENING) || millis() - lastByteMs < HOST_GONE_MS) {
    return;
  } else if (next == CHANNELS) {
    eeprom_update_byte(MARK_ADDRESS, MARK);
    next = 0;
  } else {
    noInterrupts();
    uint16_t pulse = channels[next].last;
    interrupts();
    eeprom_update_byte(PULSES_ADDRESS + next++, (pulse + STORED_STEP_US / 2) / STORED_STEP_US);
  }
}

void recallOpening() {
  if (eeprom_read_byte(MARK_ADDRESS) != MARK) return;
  status = OPENED_ALONE;
  for (uint8_t i = 0; i < CHANNELS; i++) channels[i].last = eeprom_read_byte(PULSES_ADDRESS + i) * STORED_STEP_US;
}

void dropBytes(uint8_t count) {
  frameSize -= count;
  memmove(frame, frame + count, frameSize);
}

// After a bad frame the search goes on from its second byte, so a good frame that follows it is not lost.
void takeByte(uint8_t value) {
  frame[frameSize++] = value;
  while (frameSize) {
    if (frame[0] != START || (frameSize >= 4 && frame[3] > MAX_PAYLOAD)) {
      dropBytes(1);
    } else if (frameSize < 4 || frameSize < frame[3] + 6) {
      return;
    } else if (checksum(frame + 1, frame[3] + 3) == word16(frame + frame[3] + 4)) {
      handleFrame();
      dropBytes(frame[3] + 6);
    } else {
      dropBytes(1);
    }
  }
}

void setup() {
  for (uint8_t i = 0; i < CHANNELS; i++) pinMode(SERVO_PINS[i], OUTPUT);
  pinMode(ENABLE_PIN, OUTPUT);
  pinMode(STOP_PIN, INPUT_PULLUP);
  pinMode(OPEN_PIN, INPUT_PULLUP);
  recallOpening();
  Serial.begin(115200);
  TCCR1B = 0;
  TCCR1A = 0;
  TCCR1B = _BV(WGM12) | _BV(CS11);  // count to OCR1A, at 2 MHz
  OCR1A = SLOT_TICKS - 1;
  OCR1B = 2 * LOWEST_US;  // at 0 it would already be pending when the first pulse starts, and cut it short
  TCNT1 = 0;
  TIMSK1 = _BV(OCIE1A) | _BV(OCIE1B);
  set_sleep_mode(SLEEP_MODE_IDLE);
}

void loop() {
  if (!Serial.available()) {
    if (millis() - lastByteMs > FRAME_GAP_MS) frameSize = 0;
    storeOpening();
    sleep_mode();  // until the next interrupt, at most a millisecond
    return;
  }
  takeByte(Serial.read());
  lastByteMs = millis();
}

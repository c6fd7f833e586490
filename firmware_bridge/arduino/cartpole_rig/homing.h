// Finds both zeros: the angle's from the hanging pole, and the position's halfway between the limit switches.
#pragma once
#include "encoders.h"
#include "motor.h"

enum Fault : uint8_t {  // [link.faults] in the task file has the words for each
    NO_FAULT,
    LEFT_SWITCH,
    RIGHT_SWITCH,
    STALLED,
    BACKWARDS,
    WRONG_SPAN,
    SKIPPED_COUNTS,
    HOMING_INTERRUPTED,
};

class Homing {
  public:
    int32_t centre = 0;   // cart counts
    int32_t hanging = 0;  // pole half counts

    bool busy() const { return phase != IDLE && phase != READY; }
    bool ready() const { return phase == READY; }
    void cancel() { phase = IDLE; }
    void start(const encoders::Counts &at) { enter(SETTLING, at); }

    // Call it all the time while it is busy.
    Fault step(const encoders::Counts &at, uint8_t switches) {
        if (switches == (motor::LEFT | motor::RIGHT)) return LEFT_SWITCH;
        switch (phase) {
        case SETTLING:
            settle(at);
            return NO_FAULT;
        case TO_LEFT:
            if (!(switches & motor::LEFT)) return travel(-1, at, switches);
            left = at.cart;
            return enter(TO_RIGHT, at);
        case TO_RIGHT:
            if (switches & motor::LEFT) left = at.cart;  // where it lets go, since the cart may have started past it
            if (!(switches & motor::RIGHT)) return travel(1, at, switches);
            if (labs(at.cart - left - SPAN) > SPAN / 20) return WRONG_SPAN;
            centre = (left + at.cart) / 2;
            return enter(TO_CENTRE, at);
        case TO_CENTRE:
            if (switches & motor::LEFT) return LEFT_SWITCH;
            return at.cart > centre ? travel(-1, at, switches) : enter(BRAKING, at);
        default:
            return millis() - since < BRAKING_MS ? NO_FAULT : enter(READY, at);
        }
    }

  private:
    enum Phase : uint8_t { IDLE, SETTLING, TO_LEFT, TO_RIGHT, TO_CENTRE, BRAKING, READY };
    static constexpr uint16_t STALL_MS = 500, BRAKING_MS = 300;
    static constexpr int32_t STILL = POLE_COUNTS_PER_TURN / 60;  // a swing of 6 degrees from side to side
    static constexpr int32_t CENTIMETRE = CART_COUNTS_PER_METRE / 100, SPAN = CART_COUNTS_PER_METRE * SWITCH_SPAN;

    Phase phase = IDLE;
    uint32_t since = 0;  // ms: the phase's start, or its last centimetre of progress
    int32_t origin = 0, progress = 0, left = 0, lowest = 0, highest = 0;
    bool released = false;  // the switch behind the cart, at some time in this phase

    Fault enter(Phase next, const encoders::Counts &at) {
        motor::off();
        phase = next, since = millis(), origin = at.cart, progress = 0, released = false;
        lowest = highest = at.pole;
        return NO_FAULT;
    }

    // The middle of a small swing is straight down, and is known much sooner than the pole takes to stop.
    void settle(const encoders::Counts &at) {
        lowest = min(lowest, at.pole), highest = max(highest, at.pole);
        if (highest - lowest > STILL) {
            enter(SETTLING, at);
        } else if (millis() - since >= SETTLING_MS) {
            hanging = lowest + highest;
            enter(TO_LEFT, at);
        }
    }

    Fault travel(int8_t direction, const encoders::Counts &at, uint8_t switches) {
        int32_t distance = direction > 0 ? at.cart - origin : origin - at.cart;
        bool behind = switches & (direction > 0 ? motor::LEFT : motor::RIGHT);
        released |= !behind;
        if (distance < -3 * CENTIMETRE) return BACKWARDS;
        if (behind && distance > 5 * CENTIMETRE)
            return released ? BACKWARDS : direction > 0 ? LEFT_SWITCH : RIGHT_SWITCH;
        if (distance > SPAN + SPAN / 5) return WRONG_SPAN;
        if (distance > progress + CENTIMETRE) progress = distance, since = millis();
        if (millis() - since > STALL_MS) return STALLED;
        motor::drive(direction * HOMING_VOLTS);
        return NO_FAULT;
    }
};

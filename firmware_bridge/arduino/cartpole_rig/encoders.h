// Two quadrature encoders on port D, counted at every edge.
#pragma once
#include <Arduino.h>
#include <util/atomic.h>

#include "settings.h"

namespace encoders {

constexpr bool on_port(uint8_t pin) { return 2 <= pin && pin <= 7; }
static_assert(on_port(CART_A_PIN) && on_port(CART_B_PIN) && on_port(POLE_A_PIN) && on_port(POLE_B_PIN),
              "the encoders must be on pins 2 to 7");

struct Counts {
    int32_t cart, pole;
    uint8_t skips;  // times that A and B changed together, so that two counts were lost; it stays at 255
};

static Counts counts;  // the interrupt's
static uint8_t last_pins;

template <uint8_t A, uint8_t B>
inline __attribute__((always_inline)) void follow(int32_t &count, uint8_t pins, uint8_t changed) {
    bool a_changed = changed & bit(A), b_changed = changed & bit(B);
    if (a_changed != b_changed) {
        bool differ = bool(pins & bit(A)) != bool(pins & bit(B));
        count += differ == a_changed ? 1 : -1;  // up when A leads
    } else if (a_changed && counts.skips < 255) {
        counts.skips++;
    }
}

inline void begin() {
    const uint8_t pins[] = {CART_A_PIN, CART_B_PIN, POLE_A_PIN, POLE_B_PIN};
    for (uint8_t pin : pins) {
        pinMode(pin, INPUT_PULLUP);
        PCMSK2 |= bit(pin);
    }
    delay(1);  // for the pull-ups to charge the cables
    last_pins = PIND;
    PCICR |= bit(PCIE2);
}

inline Counts read() {
    Counts now;
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) { now = counts; }
    return {CART_SIGN * now.cart, POLE_SIGN * now.pole, now.skips};
}

inline void forget_skips() {
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) { counts.skips = 0; }
}

}  // namespace encoders

ISR(PCINT2_vect) {
    using namespace encoders;
    uint8_t pins = PIND, changed = pins ^ last_pins;
    last_pins = pins;
    follow<CART_A_PIN, CART_B_PIN>(counts.cart, pins, changed);
    follow<POLE_A_PIN, POLE_B_PIN>(counts.pole, pins, changed);
}

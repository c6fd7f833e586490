"""A device written in Python."""

import math
import os
import select
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

from firmware_bridge import _url
from firmware_bridge._firmware import Firmware
from firmware_bridge._impairment import Impairment, Lane
from firmware_bridge._link import wire_sizes
from firmware_bridge._listener import SerialListener, UdpListener
from firmware_bridge._settings import check_baud, check_key, check_positive, check_sizes
from firmware_bridge._types import LinkError, State, Values

_PROGRAM_FAULT = 255  # the fault code after an exception, or when the device is closed
_MAX_WAIT = 0.005  # s between checks of the watchdog


class Device(ABC):
    """Puts a simulator or a vendor's SDK on a link. Subclass it with `measure`, `apply` and `safe`.

    It measures `rate` times a second, and stops after `watchdog` seconds without a fresh command. With `planned`
    above 0 it asks the host for that many values of the planned state with each command. The three methods and
    the watchdog share the serving thread, so the methods must not block.
    """

    def __init__(
        self,
        url: str,
        *,
        measured: int,
        inputs: int,
        rate: float,
        planned: int = 0,
        watchdog: float = 0.1,
        key: bytes | None = None,
        impairment: Impairment | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        address = _url.parse(url, device=True)
        check_sizes(measured, inputs, planned)
        check_positive(rate=rate, watchdog=watchdog)
        check_key(key)
        if inputs + planned > 255:
            raise ValueError(f"inputs and planned may add up to 255, not {inputs + planned}")
        if not 2 / rate <= watchdog <= 60:
            raise ValueError(f"watchdog must be from two periods ({2 / rate:g} s) to 60 s, not {watchdog:g} s")
        if isinstance(address, _url.Serial):
            check_baud(address.baud, "measurements", wire_sizes(measured, inputs, key is not None)[0], rate)

        # Mangled names, so that a subclass is free to use any of its own.
        self.__clock = clock
        self.__period = 1 / rate
        self.__measured = measured
        self.__firmware = Firmware(
            clock(),
            measured=measured,
            inputs=inputs,
            planned=planned,
            period=self.__period,
            watchdog=watchdog,
            key=key,
            seed=os.urandom(8),
        )
        self.__inbound = Lane(impairment or Impairment(), "in")
        self.__outbound = Lane(impairment or Impairment(), "out")
        self.__listener = UdpListener(address) if isinstance(address, _url.Udp) else SerialListener(address)
        self.__peer: Any = None
        self.__due: float | None = None  # the next measurement
        self.__held = self.__closed = self.__quit = False

    @abstractmethod
    def measure(self, now: float) -> Values:
        """Returns the `measured` values at time `now`. It is called in every state, with or without a host."""

    @abstractmethod
    def apply(self, now: float, inputs: tuple[float, ...], planned: tuple[float, ...]) -> None:
        """Drives the actuators until the next command. Every value is finite."""

    @abstractmethod
    def safe(self, now: float, reason: State) -> None:
        """Takes the safe action: at the start ("disarmed"), and once at each stop ("watchdog", "host", "fault")."""

    @property
    def url(self) -> str:
        """What a host connects to."""
        return self.__listener.url

    @property
    def state(self) -> State:
        return self.__firmware.state

    @property
    def counters(self) -> dict[str, int]:
        """Frames accepted, missed, and dropped for each reason."""
        return self.__firmware.counters

    def fault(self, code: int) -> None:
        """Stops the device with a code from 1 to 254. Code 0 says that the cause has gone, for the next session."""
        if not 0 <= code < _PROGRAM_FAULT:
            raise ValueError(f"a fault code must be from 0 to 254, not {code}")
        self.__firmware.fault(code)
        self.__dispatch()

    def serve(self, duration: float = math.inf) -> None:
        """Serves until `shutdown`, an exception or the end of `duration` seconds, and then closes the device."""
        with self:
            end = self.__clock() + duration
            wake = -math.inf
            while not self.__quit and (now := self.__clock()) < end:
                # select, since poll rounds up to whole milliseconds.
                select.select([self.__listener], [], [], min(max(wake - now, 0), _MAX_WAIT))
                wake = min(self.step(), end)

    def shutdown(self) -> None:
        """Makes `serve` return. Unlike the other methods, it may be called from any thread or a signal handler."""
        self.__quit = True

    def step(self) -> float:
        """Does what is due without waiting, and returns the time of the next thing due. An exception closes it."""
        if self.__closed:
            raise LinkError("the device is closed: make a new one")
        try:
            self.__receive()
            now = self.__clock()
            if self.__due is None:
                self.__due = now
            if now >= self.__due - 1e-9:  # so that rounding cannot make a lock-step caller skip a period
                self.__due += self.__period * (1 + max(0, (now - self.__due + 1e-9) // self.__period))
                self.__publish(self.measure(now), now)
            self.__transmit(self.__clock())
        except BaseException:
            self.close()
            raise
        return min(self.__due, self.__inbound.due, self.__outbound.due)

    def fileno(self) -> int:
        """The descriptor to wait on between steps."""
        return self.__listener.fileno()

    def close(self) -> None:
        """Takes the safe action if the device has not stopped, tells the host, and releases the port."""
        if self.__closed:
            return
        self.__closed = self.__quit = True
        try:
            self.__firmware.fault(_PROGRAM_FAULT)
            self.__publish([math.nan] * self.__measured, self.__clock())
            self.__transmit(math.inf)
        finally:
            self.__listener.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __receive(self) -> None:
        firmware, listener = self.__firmware, self.__listener
        firmware.tick(self.__clock())
        self.__dispatch()
        for frame, sender in listener.read():
            self.__inbound.put(self.__clock(), frame, sender)
        for frame, sender in self.__inbound.take(self.__clock()):
            if sender is None:
                firmware.receive(self.__clock(), frame)
            elif firmware.receive_datagram(self.__clock(), frame, sender == self.__peer):
                self.__peer = sender
            self.__dispatch(sender)
        if self.__held and not firmware.held and isinstance(listener, SerialListener):
            listener.release()
        self.__held = firmware.held

    def __publish(self, values: Values, sampled: float) -> None:
        self.__firmware.publish(self.__clock(), values, sampled)
        self.__dispatch()

    def __transmit(self, now: float) -> None:
        for frame, address in self.__outbound.take(now):
            self.__listener.write(frame, address)

    def __dispatch(self, sender: Any = None) -> None:
        events = self.__firmware.events
        while events:
            event = events.pop(0)
            if event[0] == "safe":
                self.safe(self.__clock(), event[1])
            elif event[0] == "apply":
                self.apply(self.__clock(), event[1], event[2])
            elif (address := sender if event[2] else self.__peer) or isinstance(self.__listener, SerialListener):
                self.__outbound.put(self.__clock(), event[1], address)

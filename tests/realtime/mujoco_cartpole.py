"""A cart-pole that MuJoCo simulates, behind the device class. It prints its URL, and its true state at the stop."""

import json
import math

import mujoco

import firmware_bridge

MODEL = """
<mujoco>
  <option timestep="0.001" integrator="RK4"><flag contact="disable"/></option>
  <worldbody>
    <body>
      <joint name="rail" type="slide" axis="1 0 0"/>
      <geom type="box" size="0.1 0.05 0.05" mass="1"/>
      <body>
        <joint type="hinge" axis="0 1 0"/>
        <geom type="cylinder" fromto="0 0 0 0 0 1" size="0.005" mass="0.2"/>
      </body>
    </body>
  </worldbody>
  <actuator><motor joint="rail"/></actuator>
</mujoco>
"""


class CartPole(firmware_bridge.Device):
    def __init__(self, url):
        super().__init__(url, measured=4, inputs=1, rate=100, watchdog=5)
        self.model = mujoco.MjModel.from_xml_string(MODEL)
        self.data = mujoco.MjData(self.model)
        self.data.qpos[1] = math.pi
        self.began = None

    def catch_up(self, now):
        while self.began is not None and self.data.time + 0.0005 < now - self.began:
            mujoco.mj_step(self.model, self.data)

    def measure(self, now):
        self.catch_up(now)
        return [*self.data.qpos, *self.data.qvel]

    def apply(self, now, inputs, planned):
        self.began = self.began or now
        self.catch_up(now)
        self.data.ctrl[:] = inputs

    def safe(self, now, reason):
        self.data.ctrl[:] = 0
        if reason != "disarmed":
            print(json.dumps(self.measure(now)), flush=True)


if __name__ == "__main__":
    device = CartPole("udp://127.0.0.1:0")
    print(device.url, flush=True)
    device.serve(300)

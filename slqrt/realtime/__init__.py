"""The closed loop in real time: two native threads on a link, with their safety checks, a recorder and a rig."""

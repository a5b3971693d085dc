"""Small scenarios for the tests of judging."""

IMPULSE = [{"kind": "impulse", "node": "s"}]
NOISE = [{"kind": "awgn", "node": "s", "std": 0.1}]

# The chance that |x| passes `peak` within 100 steps, by an independent solver.
EXACT_CHANCES = [
    ("step", {"loss": 0.1}, 5, 0.083938),
    ("step", {"loss": 0.1}, 9, 8.5567e-4),
    ("step", {"loss": 0.05}, 20, 3.4160e-9),
    ("step", {"burst": {"enter": 0.01, "leave": 0.5}}, 200, 1.5147e-6),
    ("awgn", {"loss": 0.1}, 5, 0.032255),
    ("awgn", {"loss": 0.1}, 20, 3.1536e-8),
]


def remote(a, gain, network=None, disturbance=IMPULSE, steps=250, **limits):
    """x' = a x + u, sensed at node s and driven from node a, one step later."""
    return {
        "plant": {
            "A": [[a, 0], [0, 0]],
            "B": [[1], [0]],
            "node_of_state": ["s", "a"],
            "node_of_actuator": ["a"],
        },
        "controller": {"K": [[gain, 0]]},
        "network": {
            "graph": {"edges": [["s", "a"]]},
            "speed": "inf",
            "actuation_delay": 0,
            "delay": 0.5,
            **(network or {}),
        },
        "disturbance": disturbance,
        "require": [{"name": "it", "states": [0], **limits}] if limits else [],
        "run": {"steps": steps},
    }


def deadbeat(kind, link, steps=100, **limits):
    """x' = 1.2 x + u + w, with u = −1.2 x if the step's one packet arrives, and otherwise 0."""
    return {
        "plant": {"A": [[1.2]], "B": [[1]]},
        "network": {
            "graph": {"edges": [[0, 1]]},
            "speed": "inf",
            "actuation_delay": 0,
            "links": [{"between": [1, 0], "one_way": True, **link}],
        },
        "controller": {"K": [[1.2]], "at": 1, "on_missing": "zero"},
        "disturbance": [{"kind": kind}],
        "require": [{"name": "it", "states": [0], **limits}],
        "run": {"steps": steps},
    }

version: 1
world: {warm_up: 600, yielding: 0.5}

version: 1
uavs: 0
scan: {enabled: true}
learner: {load_from: site.npz}

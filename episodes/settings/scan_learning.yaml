version: 1
uavs: 0
scan: {enabled: true}
learner: {save_to: site.npz}

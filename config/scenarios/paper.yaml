# Made to the paper's description: 30 x 30 cells, and 12 obstacles. All else is our choice.
version: 1
area: [-1.5, -1.5, 16.5, 16.5]
resolution: 0.6
sigma: 0.4  # the narrowest bump that shows wherever it lies between cell centres
start: [0, 0]
goal: [15, 15]
wanderers: {count: 12, speed: 1.2}

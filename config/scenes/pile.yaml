# The truck beside a small pile, which was drawn at random. Only the simulator reads the logs.
ground_z: -1.2
boxes:
  - {name: bed, center: [-3.158, 0.35, -0.548], half_size: [3.158, 1.255, 0.663]}
  - {name: cab, center: [-7.384, 0.35, 0.563], half_size: [1.15, 1.455, 1.844]}
  - {name: outrigger, center: [-0.315, 0.35, -0.3345], half_size: [0.2, 2.46, 0.8465]}
  - {name: post_1, center: [-5.558, 1.6525, 1.097], half_size: [0.14, 0.1525, 1.06]}
  - {name: post_2, center: [-5.558, -0.9525, 1.097], half_size: [0.14, 0.1525, 1.06]}
  - {name: post_3, center: [-2.574, 1.6525, 1.097], half_size: [0.14, 0.1525, 1.06]}
  - {name: post_4, center: [-2.574, -0.9525, 1.097], half_size: [0.14, 0.1525, 1.06]}
  - {name: post_5, center: [-1.3615, 1.6525, 1.097], half_size: [0.14, 0.1525, 1.06]}
  - {name: post_6, center: [-1.3615, -0.9525, 1.097], half_size: [0.14, 0.1525, 1.06]}
capsules:
  - {name: trunk, a: [5.5, 3.0, -1.2], b: [5.7, 3.1, 15.0], radius: 0.15}
  - {name: wire, a: [6.0, -12.0, 6.5], b: [7.5, 12.0, 6.5], radius: 0.02}
areas:
  - {name: pile, center: [-1.0, 6.2, 0.0], half_size: [3.0, 2.4, 1.2], yaw: 0.15}
  - {name: bunk, center: [-3.7, 0.35, 1.135], half_size: [2.3, 1.15, 1.02]}
logs:
  - {center: [-1.03, 6.064, -1.032], yaw: 0.151, length: 4.0, diameter: 0.296, taper: 0.01, mass: 167}
  - {center: [-1.07, 6.352, -1.060], yaw: -2.996, length: 4.0, diameter: 0.240, taper: 0.01, mass: 125}
  - {center: [-0.83, 5.820, -1.077], yaw: -3.002, length: 4.0, diameter: 0.206, taper: 0.01, mass: 105}
  - {center: [-1.13, 6.586, -1.079], yaw: -2.998, length: 4.0, diameter: 0.202, taper: 0.01, mass: 102}
  - {center: [-1.02, 6.267, -0.771], yaw: -2.983, length: 4.0, diameter: 0.322, taper: 0.01, mass: 226}
  - {center: [-0.83, 5.528, -1.012], yaw: -2.969, length: 4.0, diameter: 0.337, taper: 0.01, mass: 275}
  - {center: [-1.04, 6.869, -1.035], yaw: 0.154, length: 4.0, diameter: 0.291, taper: 0.01, mass: 178}
  - {center: [-0.96, 6.622, -0.803], yaw: -2.986, length: 4.0, diameter: 0.309, taper: 0.01, mass: 202}

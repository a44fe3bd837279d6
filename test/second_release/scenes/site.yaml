# The truck scene, parked 5 degrees off level.
gravity: [-0.0436, -0.0755, -0.9962]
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
  - {name: pile, center: [-1.0, -6.0, -0.7], half_size: [2.0, 1.2, 0.5], yaw: 0.3}
capsules:
  - {name: trunk, a: [5.5, 3.0, -1.2], b: [5.7, 3.1, 15.0], radius: 0.15}
  - {name: wire, a: [6.0, -12.0, 6.5], b: [7.5, 12.0, 6.5], radius: 0.02}

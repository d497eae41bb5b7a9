"""The Runge-Kutta pair of order 5(4) of Tsitouras (2011), Comput. Math. Appl. 62, 770-775."""

import numpy as np

STAGES = 7
NODES = np.array([0, 0.161, 0.327, 0.9, 0.9800255409045097, 1, 1])

# Row s combines the slopes before stage s. The last row is the solution, so its slope opens the next step.
COUPLING = np.zeros((STAGES, STAGES))
COUPLING[2, 1] = 0.335480655492357
COUPLING[3, 1:3] = -6.359448489975075, 4.3622954328695815
COUPLING[4, 1:4] = -11.748883564062828, 7.4955393428898365, -0.09249506636175525
COUPLING[5, 1:5] = -12.92096931784711, 8.159367898576159, -0.071584973281401, -0.028269050394068383
COUPLING[6, 1:6] = 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081, 2.324710524099774
COUPLING[:, 0] = NODES - COUPLING.sum(axis=1)

# The solution less the embedded one.
ERROR = np.array(
    [
        -0.00178001105222577714,
        -0.0008164344596567469,
        0.007880878010261995,
        -0.1447110071732629,
        0.5823571654525552,
        -0.45808210592918697,
        1 / 66,
    ],
    ndmin=2,
)

# Each slope's weight at the share x of a step is a polynomial; these multiply x**2, x**3 and x**4.
# The first slope has x besides.
DENSE = np.array(
    [
        [-2.763706197274826, 2.9132554618219126, -1.0530884977290216],
        [0.1317, -0.2234, 0.1017],
        [3.9302962368947516, -5.941033872131505, 2.490627285651253],
        [-12.411077166933676, 30.33818863028232, -16.548102889244902],
        [37.50931341651104, -88.1789048947664, 47.37952196281928],
        [-27.896526289197286, 65.09189467479366, -34.87065786149661],
        [1.5, -4, 2.5],
    ]
)

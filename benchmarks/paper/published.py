"""Figures from Cai, Chen and Xiao, "KoPA: Automated Kronecker Product Approximation"."""

# Relative errors. An m stands for the best number of terms, and TV for total variation.
COLUMNS = ("SVD", "KoPA", "mSVD", "mKoPA", "TV")
_ROWS = {
    "cameraman": (0.5446, 0.1337, 0.0644, 0.0399, 0.0294),
    "jetplane": (0.7347, 0.1853, 0.0866, 0.0596, 0.0302),
    "lake": (0.5425, 0.1287, 0.0825, 0.0539, 0.0308),
    "livingroom": (0.6747, 0.2055, 0.0995, 0.0811, 0.0589),
    "mandril": (0.6949, 0.3557, 0.1471, 0.0889, 0.0739),
    "peppers": (0.7394, 0.1075, 0.0734, 0.0445, 0.0224),
    "pirate": (0.7746, 0.1533, 0.1018, 0.0686, 0.0413),
    "walkbridge": (0.6617, 0.2085, 0.1263, 0.0925, 0.0593),
}
TABLE = {name: dict(zip(COLUMNS, row, strict=True)) for name, row in _ROWS.items()}

# The cameraman: variance explained by one term, and each criterion's choice at each sigma.
EXPLAINED = {(9, 0): 0.4563, (4, 5): 0.7755, (8, 9): 0.9950}
CHOICES = {
    ("mse", 0.0): (8, 9),
    ("aic", 0.0): (8, 9),
    ("bic", 0.0): (6, 7),
    ("bic", 0.1): (6, 6),
    ("bic", 0.2): (5, 6),
    ("bic", 0.3): (5, 5),
}

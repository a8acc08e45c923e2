from dataclasses import replace
from kopa_cli.denoising.passes import Pass
M={"standard":(
    Pass(9, 16, 9, 32, True, 3.078, (1.0, -0.15, -3.138, 2.164), 0.594, 0.0, 0.0, 0.0, 1.0, 1.0, 0, False),
    Pass(7, 64, 5, 48, True, 0.559, (1.0, -1.101), 0, 0.295, 0.47, 0.06, 1.151, 1.64, 1, False),
    Pass(5, 32, 3, 32, False, 0.746, (1.0, -1.018), 0.034, 0.581, -0.2, 0.02, 0.892, 1.124, 3, False),
    Pass(4, 24, 4, 16, False, 0.638, (1.0, -1.008), 7.234, 0.864, -0.35, -0.034, 0.612, 0.713, 0, False),
),"fast":(
    Pass(9, 16, 9, 16, True, 3.127, (1.0, -0.15, -3.138, 2.114), 2.952, 0.0, 0.0, 0.0, 1.0, 1.0, 1, False),
    Pass(7, 32, 7, 32, True, 0.559, (1.0, -1.101), 0.051, 0.431, 0.62, 0.06, 1.151, 1.3, 1, False),
    Pass(6, 40, 4, 32, False, 0.746, (1.0, -1.014), 0.12, 0.737, -0.2, 0.005, 1.003, 1.09, 1, False),
),"best":(
    Pass(9, 16, 5, 48, True, 2.52, (1.0, -0.15, -3.138, 2.214), 0.594, 0.0, 0.0, 0.0, 1.0, 1.0, 1, False),
    Pass(8, 64, 4, 48, True, 0.559, (1.0, -1.113), 0.051, 0.145, 0.62, 0.06, 1.151, 1.274, 4, False),
    Pass(7, 64, 3, 64, True, 0.559, (1.0, -1.101), 0, 0.176, 0.3, 0.038, 1.151, 1.232, 4, False),
    Pass(6, 64, 3, 64, False, 0.746, (1.0, -1.036), 0.034, 0.101, -0.237, 0.02, 0.792, 0.82, 6, False),
    Pass(4, 32, 3, 64, False, 0.841, (1.0, -1.018), 0.209, 0.851, -0.11, 0.02, 0.932, 0.693, 0, False),
    Pass(4, 16, 2, 16, False, 0.372, (1.0, -1.008), 3.095, 0.864, -0.65, -0.034, 0.512, 0.581, 0, False),
)}
def passes_for(method: str, first_block: int) -> tuple[Pass, ...]:
    first, *rest = M[method]
    return (replace(first, block=first_block, stride=first_block - (first.block-first.stride)), *rest)

def in_joint_colour(passes):
    return tuple(p if p.across_blocks else replace(p, joint=True, block=4, group=min(64,2*p.group)) for p in passes)

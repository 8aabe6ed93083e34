"""The compounds that are simulated, and the edges by which they are quantified."""

import re

#: Each element is followed by its edge and its count. The ratio is the first over the last.
_FORMULAS = """
    MgK:OK AlK2:OK3 AlL2:OK3 SiK:OK2 SiL:OK2 CaL:OK TiL:OK2 TiL2:OK3 CrL2:OK3 MnL:OK MnL3:OK4
    FeL2:OK3 FeL3:OK4 CoL3:OK4 NiL:OK CuL:OK CuL2:OK ZnL:OK GaL2:OK3 GeL:OK2 SrL:OK YL2:OK3
    ZrL:OK2 ZrM:OK2 NbM2:OK5 MoL:OK3 BaM:OK LaM2:OK3 CeM:OK2 GdM2:OK3 HfM:OK2 TaM2:OK5
    BK:NK AlK:NK AlL:NK SiK3:NK4 SiL3:NK4 TiL:NK CrL:NK GaL:NK
    BK4:CK SiK:CK SiL:CK TiL:CK TaM:CK TiL:BK2 MgK:BK2 LaM:BK6 PK:BK
    MgK:FK2 CaL:FK2 LaM:FK3 GaL:AsL GaL:PK InM:PK InM:AsL AlK:AsL
    TiL:SiL2 CoL:SiK2 NiL:SiK NiL:AlK FeL:NiL CuL3:SnM
    TiL:SrL:OK3 TiL:BaM:OK3 AlK2:MgK:OK4 FeL:LaM:OK3 TiL:CaL:OK3
"""

#: The first two edges overlap. The ratio is again the first over the last.
_OVERLAPPING = """
    NiL:LaM2:OK4 NiL:LaM:OK3 LaM:NiL:OK3 NiL5:LaM CoL:BaM:OK3 BaM:CoL:OK3 CoL2:BaM:AsL2
    KL:CK8 KL2:CK:OK3 KL:CK3:NK RuM:CK4 RuM:CK2:OK2 ScL:NK ScL:NK2:AlK VL2:OK5 VL:OK2 VL2:OK3
    SbM2:OK3 SbM2:OK5 CrL2:OK3 CrL:OK4:LaM FK:FeL:OK FK2:MnL FeL:FK3 FK:OK:TiL LiK:CoL:OK2
    LiK:MnL2:OK4 SnM:OK2 TiL:NK CuL:ZnL
"""
#: A host, with the edges of the traces that are put in it, one at a time.
_HOSTS = {
    "TiL:OK2": "NK CaL VL CrL MnL FeL NiL LaM",
    "BK:NK": "CK CaL TiL OK FK FeL",
    "CK5:NK": "PL SL KL CaL OK FeL",
    "FeL2:OK3": "TiL CrL MnL CoL NiL CuL",
    "MgK:OK": "FK FeL NiL AlK",
}


def _parse(formula: str) -> dict[str, float]:
    parts = re.findall(r"([A-Z][a-z]?)([KLM])(\d*)", formula)
    return {f"{element}_{shell}": float(count or 1) for element, shell, count in parts}


#: Atoms per formula unit by edge, as in ``{"Ti_L": 1, "O_K": 2}``.
COMPOUNDS = tuple(map(_parse, _FORMULAS.split()))
OVERLAPPING = tuple(map(_parse, _OVERLAPPING.split()))
#: The trace comes first. Its count is drawn for each specimen.
WITH_A_TRACE = tuple(
    _parse(f"{trace}:{host}") for host, traces in _HOSTS.items() for trace in traces.split()
)
#: Two edges that one spectrum of 50 to 150 eV can hold.
NEIGHBOURS = tuple(
    map(
        _parse,
        [
            "CrL2:OK3",
            "TiL:OK2",
            "TiL2:OK3",
            "TiL:NK",
            "VL:OK2",
            "FK2:MnL",
            "FeL:MnL",
            "CoL:FeL",
            "NiL:CoL",
            "BK4:CK",
        ],
    )
)

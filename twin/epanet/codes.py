"""The EPANET toolkit's numeric codes that hydroloop uses, under the toolkit's names."""

from enum import IntEnum

MISSING = -1e10
SET_CLOSED = -1e10
SET_OPEN = 1e10
STAGNANT_M3_S = 3.15e-7
"""EPANET takes water that moves by less than 0.005 gpm as standing still."""


class Node(IntEnum):
    """A node's properties, for `getnodevalue` and `setnodevalue`."""

    ELEVATION = 0
    EMITTER = 3
    INITQUAL = 4
    SOURCEQUAL = 5
    SOURCEPAT = 6
    SOURCETYPE = 7
    TANKLEVEL = 8
    DEMAND = 9
    HEAD = 10
    PRESSURE = 11
    QUALITY = 12
    SOURCEMASS = 13
    MIXMODEL = 15
    TANKDIAM = 17
    MINVOLUME = 18
    VOLCURVE = 19
    MINLEVEL = 20
    MAXLEVEL = 21
    MIXFRACTION = 22
    TANK_KBULK = 23
    DEMANDDEFICIT = 27
    EMITTERFLOW = 29
    FULLDEMAND = 32


class Link(IntEnum):
    """A link's properties, for `getlinkvalue` and `setlinkvalue`."""

    DIAMETER = 0
    LENGTH = 1
    ROUGHNESS = 2
    MINORLOSS = 3
    INITSTATUS = 4
    INITSETTING = 5
    KBULK = 6
    KWALL = 7
    FLOW = 8
    STATUS = 11
    SETTING = 12
    ENERGY = 13
    LINKPATTERN = 15
    PUMP_STATE = 16
    PUMP_POWER = 18
    PUMP_HCURVE = 19
    PUMP_ECURVE = 20
    PUMP_ECOST = 21
    PUMP_EPAT = 22


class Time(IntEnum):
    """The time parameters, for `gettimeparam` and `settimeparam`."""

    DURATION = 0
    HYDSTEP = 1
    QUALSTEP = 2
    PATTERNSTEP = 3
    PATTERNSTART = 4
    REPORTSTEP = 5
    REPORTSTART = 6
    STARTTIME = 10
    HTIME = 11
    QTIME = 12


class Option(IntEnum):
    """The analysis options, for `getoption` and `setoption`."""

    TRIALS = 0
    TOLERANCE = 2
    EMITEXPON = 3
    DEMANDMULT = 4
    HEADERROR = 5
    HEADLOSSFORM = 7
    GLOBALPRICE = 9
    GLOBALPATTERN = 10
    DEMANDCHARGE = 11
    SP_GRAVITY = 12
    SP_VISCOS = 13
    UNBALANCED = 14
    DAMPLIMIT = 17
    SP_DIFFUS = 18
    BULKORDER = 19
    WALLORDER = 20
    TANKORDER = 21
    CONCENLIMIT = 22
    DEMANDPATTERN = 23
    EMITBACKFLOW = 24
    PRESS_UNITS = 25


class Count(IntEnum):
    """The kinds of object that `getcount` counts."""

    NODES = 0
    LINKS = 2
    PATTERNS = 3
    CURVES = 4
    CONTROLS = 5
    RULES = 6


class NodeType(IntEnum):
    """The kinds of node."""

    JUNCTION = 0
    RESERVOIR = 1
    TANK = 2


class LinkType(IntEnum):
    """The kinds of link: pipes first, then the pump, then valves."""

    CVPIPE = 0
    PIPE = 1
    PUMP = 2
    PRV = 3
    PSV = 4
    PBV = 5
    FCV = 6
    TCV = 7
    GPV = 8
    PCV = 9


class MixModel(IntEnum):
    """How a tank's water mixes, if not completely."""

    TWO_COMPARTMENTS = 1
    FIFO = 2
    LIFO = 3


class LinkState(IntEnum):
    """A link's hydraulic state, which `Link.PUMP_STATE` gives for any link."""

    XHEAD = 0
    CLOSED = 2
    OPEN = 3
    ACTIVE = 4
    XFLOW = 5


class ControlType(IntEnum):
    """The kinds of simple control: below or above a node's level or pressure, or on time."""

    LOWLEVEL = 0
    HILEVEL = 1
    TIMER = 2
    TIMEOFDAY = 3


class RuleCode(IntEnum):
    """A rule's joining word OR, its objects NODE and LINK, and its variables FLOW and TIME."""

    OR = 3
    FLOW = 5
    NODE = 6
    LINK = 7
    TIME = 9


class RuleVariable(IntEnum):
    """The variables of a rule's condition that can stand for a tank's level."""

    HEAD = 1
    GRADE = 2
    LEVEL = 3
    PRESSURE = 4


class RuleOperator(IntEnum):
    """The inequalities of a rule's condition. BELOW reads as LT, and ABOVE as GT."""

    LE = 2
    GE = 3
    LT = 4
    GT = 5


class RuleStatus(IntEnum):
    """The statuses that a rule's action can set."""

    IS_OPEN = 1
    IS_CLOSED = 2
    IS_ACTIVE = 3


class SourceType(IntEnum):
    """The kinds of water-quality source."""

    CONCEN = 0
    MASS = 1
    SETPOINT = 2
    FLOWPACED = 3


class QualityType(IntEnum):
    """The kinds of water-quality analysis."""

    NONE = 0
    CHEM = 1
    AGE = 2
    TRACE = 3


class DemandModel(IntEnum):
    """The ways to model demand: always met, or dependent on pressure."""

    DEMAND_DRIVEN = 0
    PRESSURE_DRIVEN = 1


class SolverWarning(IntEnum):
    """The warnings that a hydraulic solve can return."""

    UNBALANCED = 1
    UNSTABLE = 2
    DISCONNECTED = 3
    PUMP_CANNOT_DELIVER = 4
    VALVE_CANNOT_DELIVER = 5
    NEGATIVE_PRESSURE = 6

"""A network as chlorine sees it: the places where water mixes, and the conduits between them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from twin.arrays import Floats, Ints
from twin.epanet.codes import Link, LinkType, MixModel, Node
from twin.epanet.engine import Engine
from twin.network.demand import inflow_junctions
from twin.transport.kinetics import Kinetics
from twin.transport.plug_flow import ML_PER_M3, Parcels

_M_PER_INCH = 0.0254


class Layout:
    """The places, conduits, decay rates and sources of a model. It does not change once made.

    Place `n` is the water that leaves node `n + 1`. Each tank has three more: its inlet, its
    contents, and the part of those that a two-compartment tank does not mix.
    """

    def __init__(self, engine: Engine) -> None:
        assert engine.chlorine
        self.system = system = engine.system
        network, project = system.network, engine.project
        nodes, tanks = len(network.nodes), network.tanks
        self.size = nodes + 3 * len(tanks)
        self.tanks: Ints = np.array([tank.index - 1 for tank in tanks], dtype=np.int64)
        self.inlets, self.contents, self.unmixed = np.arange(nodes, self.size).reshape(3, -1)
        self.shown, self.receiving = np.arange(nodes), np.arange(nodes)
        """For each node, the place that an analyser there reads, and that water arrives at."""
        self.shown[self.tanks], self.receiving[self.tanks] = self.contents, self.inlets
        self.analysers = self.places([system.limits[c].id for c in system.chlorine_columns])
        self.watched = np.append(self.analysers, self.places(list(system.protected_nodes)))
        """The analysers, and then the protected nodes."""
        self.boosters: Ints = np.array([b.index - 1 for b in system.boosters], dtype=np.int64)
        kinds = [system.settings.boosters[booster.id].type for booster in system.boosters]
        self.is_setpoint = np.array([kind == "setpoint" for kind in kinds], dtype=bool)
        self.reservoirs = np.array(list(network.reservoirs.values()), dtype=np.int64) - 1
        self.wells = np.array(inflow_junctions(network, project), dtype=np.int64) - 1
        self.sources = engine.chlorine.undosed_sources()

        self.link_ends: Ints = np.array(list(network.link_ends.values())).T - 1
        links = np.arange(len(network.links))
        self.at_ends = [
            sparse.csr_array((np.ones(len(links)), (ends, links)), (nodes, len(links)))
            for ends in self.link_ends
        ]
        """[node, link]: 1 where the node is the link's first, and likewise its second."""
        length = network.units.length
        diameters_m = np.array(project.call("getlinkvalues", Link.DIAMETER))
        diameters_m *= 0.001 if length.label == "m" else _M_PER_INCH
        # EPANET passes water straight through a pipe with a check valve, as through a pump.
        is_pipe = np.array(list(network.link_types.values())) == LinkType.PIPE
        lengths_m = np.array(project.call("getlinkvalues", Link.LENGTH)) * length.si * is_pipe
        volumes_m3 = np.pi / 4 * diameters_m**2 * lengths_m
        self.volumes_ml: Ints = np.rint(volumes_m3 * ML_PER_M3).astype(np.int64)
        self.kinetics = Kinetics(engine, diameters_m, volumes_m3)
        self.beside: Ints = np.zeros(self.size, dtype=np.int64)
        """For each place, the conduit whose decay its water has while it stands still."""
        by_volume = np.argsort(volumes_m3)
        self.beside[self.link_ends.T[by_volume]] = by_volume[:, None]
        for places in (self.tanks, self.inlets, self.contents, self.unmixed):
            self.beside[places] = len(links) + np.arange(len(tanks))

        models = np.array([project.node(tank.index, Node.MIXMODEL) for tank in tanks])
        self.is_plug_flow = np.isin(models, (MixModel.FIFO, MixModel.LIFO))
        self.is_stack: Ints = (models == MixModel.LIFO).astype(np.int64)
        least_m3 = np.array([project.node(tank.index, Node.MINVOLUME) for tank in tanks])
        self.extra_m3: Floats = least_m3 * length.si**3 - [t.volume_m3(t.min_m) for t in tanks]
        """What each tank holds beyond its volume curve, as a file may state its least volume."""
        self.full_m3: Floats = self.extra_m3 + [tank.volume_m3(tank.max_m) for tank in tanks]
        zones_m3 = self.full_m3 * [project.node(tank.index, Node.MIXFRACTION) for tank in tanks]
        self.mixing_m3: Floats = np.where(models == MixModel.TWO_COMPARTMENTS, zones_m3, np.inf)
        self._initial_mg_l = engine.chlorine.initial_mg_l.copy()

    def places(self, nodes: list[str]) -> Ints:
        """The place that shows the chlorine at each of these nodes."""
        places: Ints = self.shown[np.array([self.system.network.nodes[n] - 1 for n in nodes], int)]
        return places

    def initial(self) -> "Contents":
        """The file's initial chlorine. As in EPANET, a pipe has that of its second node."""
        pipes, plugs = np.flatnonzero(self.volumes_ml), np.flatnonzero(self.is_plug_flow)
        conduits = np.append(pipes, len(self.volumes_ml) + plugs)
        parcels = Parcels(conduits, np.outer([0.0, 1.0], np.ones(len(conduits))))
        nodes = self.link_ends[1, pipes], self.tanks[plugs], np.arange(len(self.shown))
        mg_l = self._initial_mg_l[np.concatenate((*nodes, *[self.tanks] * 3))]
        return Contents(self, parcels, mg_l)


@dataclass(frozen=True)
class Contents:
    """All the chlorine in a network at one moment, that on its way along the pipes included."""

    layout: Layout
    parcels: Parcels
    mg_l: Floats
    """Of each parcel, and then at each place."""

    def at(self, places: Ints) -> Floats:
        """The chlorine at these places, in mg/L."""
        return self.mg_l[len(self.parcels.conduits) + places]

"""One product's part in a category's fit: its mean at given parameters, and what its sales say about them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.omnichannel.attraction import Form
from shelfwise.omnichannel.demand.merchants import cost_when_priced, reaction_terms
from shelfwise.omnichannel.demand.panel import Panel, mean_where
from shelfwise.omnichannel.demand.priors import ACROSS, Layout, Spreads
from shelfwise.omnichannel.demand.response import Crowd, dearness, log_pull, log_units
from shelfwise.omnichannel.demand.shocks import Residuals, Shocks, smooth, weekly_precision
from shelfwise.omnichannel.demand.terms import driver_scale, is_promotion, panel_terms

LEVEL, SLOPE, LIFT = range(
    3
)  # a cell's own parameters: its log level, and its multiples of two responses, less one
OUTLYING = 3.0  # standard deviations, beyond which a week's weight falls with the square of its distance
_STEP = 1e-5


@dataclass(frozen=True)
class Evidence:
    """A normal likelihood of a product's parameters, with its cells' own integrated out."""

    precision: FloatArray  # (parameter, parameter), the weekly shocks last
    score: FloatArray  # the precision times the estimate


class ProductFit:
    """Arrays are (zone, channel, week) unless they say otherwise. The panel spans the category's weeks."""

    def __init__(
        self, panel: Panel, places: IntArray, form: Form, pass_through: float, margin_gap: float
    ) -> None:
        """`margin_gap` is the elasticity that the product's margin implies, less the category's mean of that."""
        self.panel, self.places, self.form = panel, places, form
        self.pass_through, self.margin_gap = pass_through, margin_gap
        self.used = panel.on_sale & ~panel.mixed
        self.cells = np.nonzero(self.used.any(-1))
        self.exposure = np.where(panel.on_sale, panel.exposure, 1)
        # The median, so that a stray price cannot shift the reference.
        seen = np.ma.masked_array(np.nan_to_num(panel.regular), ~panel.on_sale)
        self.mean_price = np.ma.median(seen, axis=-1).filled(1.0)
        self.scales = {name: driver_scale(name, panel) for name in panel.drivers}
        ordinary = panel.on_sale & (
            ~panel.promoted | (panel.promoted | ~panel.on_sale).all(-1, keepdims=True)
        )
        self.own = np.zeros((*self.mean_price.shape, 3))
        self.own[..., LEVEL] = np.log(mean_where(panel.units / self.exposure, ordinary) + 1e-3)
        self.own_error = np.zeros_like(self.own)
        self.demand = panel.units  # with what empty shelves lost, once that is estimated
        self.lasting = np.zeros(panel.units.shape)  # each cell's own shock
        self.seen = np.zeros(panel.units.shape)  # the shocks that merchants' prices reveal
        self.parameters = np.zeros(0)

    @property
    def base(self) -> FloatArray:
        """(zone, channel) weekly units at the mean prices."""
        return np.exp(self.own[..., LEVEL]) * self.used.any(-1)

    @property
    def mix(self) -> FloatArray:
        """(zone, channel) shares of each zone's units."""
        return self.base / np.maximum(self.base.sum(1, keepdims=True), 1e-12)

    @property
    def typical_mix(self) -> FloatArray:
        """(channel,) each channel's share, averaged over its own sales."""
        return (self.base * self.mix).sum(0) / np.maximum(self.base.sum(0), 1e-12)

    def sensitivity(self, layout: Layout, parameters: FloatArray) -> FloatArray:
        """(channel,) of the attraction to price. The parameters are the elasticity of units, which is better known."""
        return layout.elasticities(parameters, self.panel.channels, self.margin_gap) / self._kept(
            layout, parameters
        )

    def _kept(self, layout: Layout, parameters: FloatArray) -> FloatArray:
        return 1 - expit(parameters[layout["buying"]]) * self.typical_mix

    def joint_elasticity(self, layout: Layout, parameters: FloatArray) -> float:
        """Of its units, when all the category's prices move together."""
        sensitivity = np.average(self.sensitivity(layout, parameters), weights=self.base.sum(0) + 1e-9)
        return float(
            sensitivity * expit(-parameters[layout["buying"]]) * (1 - max(parameters[layout["sharing"]], 0))
        )

    def chosen(self) -> FloatArray:
        """The log price without what tests and costs added to it."""
        panel = self.panel
        planned = np.log(panel.regular / (1 + panel.test))
        return planned - self.pass_through * cost_when_priced(panel) if self.pass_through else planned

    def _dearness(self, log_price: FloatArray) -> FloatArray:
        return dearness(
            self.form, np.exp(np.clip(np.nan_to_num(log_price - np.log(self.mean_price)[..., None]), -1, 1))
        )

    def response(self, layout: Layout, parameters: FloatArray, biased: bool = True) -> FloatArray:
        """Log units at the regular prices, over those at the mean prices. `biased` adds what merchants' habits do."""
        fall = self._fall(
            layout,
            parameters,
            self._dearness(np.log(self.panel.regular)),
            self._dearness(self.chosen()),
            biased,
        )
        return self._units(layout, parameters, fall)[0]

    def _fall(
        self,
        layout: Layout,
        parameters: FloatArray,
        charged: FloatArray,
        chosen: FloatArray,
        biased: bool = True,
    ) -> FloatArray:
        # Both bend alike, or the bend would seem to tell the bias from the response.
        charged, chosen = (each - parameters[layout["bend"]] * each**2 / 2 for each in (charged, chosen))
        fall = self.sensitivity(layout, parameters)[:, None] * charged
        if biased:
            fall = fall + (parameters[layout["bias"]] / self._kept(layout, parameters))[:, None] * chosen
        return fall * (1 + self.own[..., [SLOPE]])

    def _units(
        self, layout: Layout, parameters: FloatArray, fall: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        mix = self.mix[..., None] * self.panel.on_sale
        mix = mix / np.maximum(mix.sum(1, keepdims=True), 1e-12)
        return log_units(log_pull(self.form, fall), mix, float(expit(parameters[layout["buying"]])))

    def lift(self, layout: Layout, terms: dict[str, FloatArray]) -> FloatArray:
        """Log units that promotions add in their own weeks, in the typical cell."""
        lifts = (
            self.parameters[layout[name]] * values for name, values in terms.items() if is_promotion(name)
        )
        return sum(lifts, np.zeros(self.used.shape))

    def drawn(self, layout: Layout) -> tuple[IntArray, FloatArray, FloatArray, FloatArray]:
        """Its part of the `Crowd`."""
        regular = self.base[..., None] * np.exp(self.response(layout, self.parameters, biased=False))
        lift = self.lift(layout, panel_terms(self.panel, self.scales))
        actual = regular * np.exp(np.minimum(lift, 4)) * self.panel.on_sale
        return self.places, self.base.sum(1, keepdims=True), regular.sum(1), actual.sum(1)

    def regressors(
        self, layout: Layout, memory: float, shared: dict[str, FloatArray]
    ) -> dict[str, FloatArray]:
        """Those in which the log mean is linear. `shared` are the ones that come from the other products."""
        terms = panel_terms(self.panel, self.scales)
        terms |= reaction_terms(self.chosen(), self.panel, memory) | shared
        terms["price_on_sale"] = self.panel.promoted * self._dearness(np.log(self.panel.regular))
        if ACROSS in layout.names:
            chosen = self.mix[..., None] * self._dearness(self.chosen()) * self.panel.on_sale
            terms[ACROSS] = chosen.sum(1, keepdims=True) - chosen
        return layout.regressors(terms, self.panel.channels)

    def mean(self, layout: Layout, crowd: Crowd, terms: dict[str, FloatArray]) -> FloatArray:
        """The log mean without shocks, had the shelves been full."""
        mean = self.own[..., [LEVEL]] + self.response(layout, self.parameters)
        mean = mean + crowd.thinning(self.places, layout.sharing(self.parameters))
        mean = mean + self.own[..., [LIFT]] * self.lift(layout, terms)
        seen = (self.parameters[layout[name]] * terms[name] for name in terms if name.startswith("seen_"))
        self.seen = sum(seen, np.zeros(mean.shape))
        return sum((self.parameters[layout[name]] * values for name, values in terms.items()), mean)

    def weigh(self, mean: FloatArray | None, shocks: Shocks) -> None:
        """Set the working response and its precision: Poisson regression's, with far outliers discounted."""
        units, promoted = self.demand, self.panel.promoted
        extra = shocks.cell.passing + shocks.cell.promotion * (promoted + 0.5 * _after(promoted))
        if mean is None:
            base = self.base[..., None] * self.exposure + 0.5
            self.working = np.log(np.maximum(self.base[..., None], 1e-3) * (units + 0.5) / base)
            self.sampling, self.weights = 1 / base, self.used / (1 / base + extra)
            return
        full = np.clip(mean + self.parameters[-mean.shape[-1] :] + self.lasting, -9, 25)
        expected = np.exp(full) * self.exposure
        error, self.sampling = units / expected - 1, 1 / expected
        variance = self.sampling + extra
        # Small counts are skewed, so distance is measured on their square roots.
        distance = (
            2 * np.abs(np.sqrt(units + 0.375) - np.sqrt(expected + 0.375)) / np.sqrt(expected * variance)
        )
        trust = np.minimum(1, OUTLYING / np.maximum(distance, 1e-9)) ** 2
        self.working = full + np.minimum(error, 2 + 2 * OUTLYING * np.sqrt(variance))
        self.weights = self.used * trust / variance

    def residuals(self, mean: FloatArray, shocks: Shocks) -> Residuals:
        usable, promoted = self.used[self.cells], self.panel.promoted[self.cells]
        shock = (self.parameters[-mean.shape[-1] :] + self.lasting)[self.cells]
        reach = (
            2
            * OUTLYING
            * np.sqrt(self.sampling[self.cells] + shocks.cell.passing + shocks.cell.promotion * promoted)
        )
        values = shock + np.clip((self.working - mean)[self.cells] - shock, -reach, reach)
        ordinary = usable & ~promoted & ~_after(promoted)
        # What merchants followed is a shock too. It counts twice, so that the more they follow demand, the more
        # the fit relies on the weeks next to a price change.
        values = values + 2 * self.seen[self.cells]
        return Residuals(
            values, self.sampling[self.cells], ordinary, usable & promoted, self.places[self.cells[0]]
        )

    def evidence(
        self,
        layout: Layout,
        crowd: Crowd,
        terms: dict[str, FloatArray],
        mean: FloatArray,
        shocks: Shocks,
        spreads: Spreads,
    ) -> Evidence:
        """One Gauss-Newton step of generalised least squares, as a likelihood."""
        count, weeks, cells = len(layout.names), mean.shape[-1], self.cells
        slopes, by_own = self._slopes(layout, crowd)
        centre = np.zeros((len(cells[0]), 3))  # of the cells' own parameters
        centre[:, LEVEL], centre[:, SLOPE] = self.own[cells][:, LEVEL], spreads.zones[self.places[cells[0]]]
        named = {layout[name]: values for name, values in (terms | slopes).items() if values.any()}
        # (column, cell, week): the cells' own parameters, the product's, and the working response
        columns = np.empty((3 + len(named) + 1, len(cells[0]), weeks))
        of_cells = [np.ones(1), by_own, self.lift(layout, terms)]
        for at, values in enumerate([*of_cells, *named.values(), self.working - mean]):
            columns[at] = np.broadcast_to(values, mean.shape)[cells]
        columns[-1] += np.tensordot(self.parameters[list(named)], columns[3:-1], 1)
        columns[-1] += np.einsum("kct,ck->ct", columns[:3], self.own[cells] - centre)

        weights = self.weights[cells]
        whitened = smooth(columns, weights, shocks.cell)
        np.multiply(columns - whitened, weights, out=whitened)
        flat, by_week = (len(columns) - 3, -1), whitened[3:].sum(1)
        gram = np.block(
            [
                [columns[3:].reshape(flat) @ whitened[3:].reshape(flat).T, by_week],
                [by_week.T, weekly_precision(weights, shocks.cell)],
            ]
        )
        of_own = whitened[:3].transpose(1, 0, 2)
        own = np.concatenate([of_own @ columns.transpose(1, 2, 0), of_own], axis=-1)
        self._own_doubt = np.linalg.inv(own[..., :3] + np.diag([1e-2, 1 / spreads.slope, 1 / spreads.lift]))
        given = self._own_doubt @ own[..., 3:]
        gram -= own[..., 3:].reshape(-1, len(gram)).T @ given.reshape(-1, len(gram))
        # Back to all the parameters, with the working response last.
        places = np.r_[list(named), count + weeks, count + np.arange(weeks)].astype(int)
        whole = np.zeros((count + weeks + 1,) * 2)
        whole[np.ix_(places, places)] = gram
        self._own_given, self._own_places, self._centre = given, places, centre
        return Evidence(whole[:-1, :-1], whole[:-1, -1])

    def _slopes(self, layout: Layout, crowd: Crowd) -> tuple[dict[str, FloatArray], FloatArray]:
        """The log mean's derivatives in the parameters of the price response, and in a cell's own multiple."""
        charged, chosen = self._dearness(np.log(self.panel.regular)), self._dearness(self.chosen())
        fall = self._fall(layout, self.parameters, charged, chosen)
        shares = self._units(layout, self.parameters, fall)[1]
        slopes, multiple = {}, 1 + self.own[..., [SLOPE]]
        # They are the typical cell's. Otherwise a larger response would seem likelier for needing smaller multiples.
        typical = self._units(layout, self.parameters, fall / multiple)[0]
        for name in layout.of_response(self.panel.channels):
            moved = self.parameters.copy()
            moved[layout[name]] += _STEP
            changed = self._fall(layout, moved, charged, chosen) / multiple
            slopes[name] = (self._units(layout, moved, changed)[0] - typical) / _STEP
        slopes["margin"] = self.margin_gap * slopes["elasticity"]
        sharing = layout.sharing(self.parameters)
        thinner = crowd.thinning(self.places, sharing + _STEP) - crowd.thinning(self.places, sharing)
        slopes["sharing"] = slopes["sharing_noise"] = thinner / _STEP
        pulled = (log_pull(self.form, fall * (1 + _STEP)) - log_pull(self.form, fall)) / _STEP
        return slopes, pulled * (1 - shares) / multiple

    def update(self, parameters: FloatArray) -> float:
        """Take the category's estimate for this product, and return how far its elasticity moved."""
        moved = float(np.abs(parameters - self.parameters)[0])
        self.parameters = parameters
        own = self._centre - self._own_given @ np.r_[parameters, -1][self._own_places]
        own[:, 1:] = np.clip(own[:, 1:], -0.8, 1.5)
        self.own[self.cells] = own
        self.own_error[self.cells] = np.sqrt(np.diagonal(self._own_doubt, axis1=1, axis2=2))
        del self._own_given
        return moved

    def find_shocks(self, mean: FloatArray, shocks: Shocks) -> None:
        unexplained = (self.working - mean - self.parameters[-mean.shape[-1] :])[self.cells]
        self.lasting[self.cells] = smooth(unexplained, self.weights[self.cells], shocks.cell)


def _after(promoted: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros_like(promoted[..., :1]), promoted[..., :-1]], axis=-1) & ~promoted

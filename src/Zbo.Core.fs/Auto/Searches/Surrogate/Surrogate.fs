namespace Zbo.Core

open Zbo.Core.SurrogateConstants

/// A turn of the surrogate search. It shares its values, its incumbent and its noise with the interpolation.
[<NoEquality; NoComparison>]
type internal Surrogate = {
    Shared: Sampled
    Explorer: Explorer
    /// What each variable is divided by: about the width of its box.
    Widths: float[]
    /// The sites at which a trust region has shrunk to nothing, and the centre of one that keeps away from those.
    Settled: float[] list
    Away: Trial option
    /// The incumbent's merit when the turn began, and the gain that makes the turn worth its calls.
    Before: float
    Worth: float
    /// It gained that much before its trust region last opened.
    HasMoved: bool
    /// The values since it last gained as much.
    Barren: int
}

/// Beginning and ending a turn, and the observations that it goes by.
[<RequireQualifiedAccess>]
module internal Surrogate =
    /// Whether each call is on a seed of its own: few calls cannot pay for means over scenarios.
    let reseeds (context: Context) (shared: Sampled) : bool =
        not context.Exploration.IsBriefly
        && (shared.Solver.IsRandom
            || (Sampled.isRandom shared && shared.Space.Scenarios.Length = 1 && not shared.HasSlopes))

    /// Whether few calls can pay for a test of smoothness, for slopes, and for some steps on them.
    let canInterpolate (context: Context) (shared: Sampled) : bool =
        not shared.Solver.IsRandom && Sampled.calls context shared > 2.0 * float (shared.Space.Split + 2)

    let private variables (shared: Sampled) : Variable[] =
        Variable.reals shared.Incumbent.Choice (Some shared.Space.Box)

    let chart (state: Surrogate) : Chart =
        let space, best = state.Shared.Space, state.Shared.Incumbent
        let equalities = Array.init (best.Readings.Length - 1) (Domain.isEquality space Upper)
        Chart.create (variables state.Shared, state.Widths) (space.Region, equalities) best.Choice

    let isNoisy (state: Surrogate) : bool =
        not state.Shared.Fitted.Errors.Kind.IsExact

    let private merit (state: Surrogate) : float =
        Sampled.merit state.Shared state.Shared.Incumbent

    let hasGained (state: Surrogate) : bool =
        state.Before - merit state > state.Worth

    /// A turn that must gain more than `worth`. Only the first has a design, and only where calls are few.
    let start (context: Context) (worth: float) (shared: Sampled) : Surrogate =
        let space, turns, centre = shared.Space, shared.Turn, shared.Incumbent.Choice
        let lengths =
            Array.map2
                (fun length moved -> max length (abs moved))
                space.Lengths
                (Vec.subtract centre context.Task.StartX)
        let state = {
            Shared = { shared with Turn.Taken = turns.Taken + 1 }
            Explorer = (if turns.Taken = 0 then Explorer.start else Explorer.reopened Explorer.start)
            Widths = Array.map2 (Chart.width context.Exploration.IsToTheEnd) (variables shared) lengths
            Settled = []
            Away = None
            Before = 0.0
            Worth = worth + Sampled.noise shared
            HasMoved = false
            Barren = 0
        }
        let size =
            min
                (max 0 (max space.Split LeastDesign - shared.Tried.Earlier.Length))
                (int (Sampled.calls context shared / 4.0))
        let batch = context.Layout.BatchSize
        let count =
            if turns.Taken = 0 && not context.Exploration.IsBriefly then
                (size + batch - 1) / batch * batch
            else
                0
        {
            state with
                Before = merit state
                Explorer = Explorer.designed (chart state) centre count context.Key state.Explorer
        }

    /// The model of ψ through an x.
    let slices (x: float[]) (state: Surrogate) : SliceFound list =
        Slices.through (chart state, isNoisy state) (x, state.Shared.Tried)

    let centre (state: Surrogate) : Trial =
        defaultArg state.Away state.Shared.Incumbent

    /// Whether a site lies where a trust region has been already, which one that is away must leave alone.
    let isSettled (state: Surrogate) (point: float[]) : bool =
        state.Settled |> List.exists (fun own -> Vec.largest (Vec.subtract own point) < RegionsApart)

    /// Opens the trust region again: at the incumbent while that gains, and else in turn at the best point elsewhere.
    let reopened (state: Surrogate) : Surrogate =
        let shared = state.Shared
        let site = (chart state).SiteOf
        let settled = { state with Settled = site (centre state).Choice :: state.Settled }
        let hasPaid = state.Before - merit state > Paying * (shared.Top - shared.Incumbent.Value)
        let away =
            (if hasPaid || state.Away.IsSome then [] else shared.Tried.Trials)
            |> List.filter (fun one -> not (isSettled settled (site one.Choice)))
            |> List.sortBy (Sampled.merit shared)
            |> List.tryHead
        {
            settled with
                Away = away
                Before = merit state
                HasMoved = state.HasMoved || hasGained state
                Explorer = Explorer.reopened state.Explorer
        }

    /// The interpolation after a turn. If that has gained, it goes on from a coarser resolution.
    let handBack (state: Surrogate) : Sampled =
        let shared = { state.Shared with Turn.Recent = 0, 0.0 }
        let turns, resolution =
            shared.Turn, min InterpolationConstants.FirstResolution (max Poll.Middle shared.Trust.Resolution)
        if not shared.HasSlopes then
            shared
        elif state.HasMoved || hasGained state then
            Sampled.refit {
                Sampled.resolved (resolution, max resolution shared.Trust.Radius) shared with
                    Turn = { turns with IsExhausted = false; IsRugged = turns.IsRugged || turns.IsExhausted }
            }
        else
            Sampled.refit { shared with Turn.Below = min turns.Below (state.Worth / Patience) }

namespace Zbo.Core

/// A turn of the surrogate search. It shares its values, its incumbent and its noise with the interpolation.
[<NoEquality; NoComparison>]
type internal Surrogate = {
    Shared: Sampled
    Explorer: Explorer
    /// What each variable is divided by: about the width of its box.
    Widths: float[]
    /// The sites at which a trust region has shrunk to nothing, and the centre of one that keeps away from those.
    Settled: float[] list
    Away: Visit option
    /// The points that are still to be tried before any model is fitted, and those that have failed.
    Design: float[][]
    Lost: float[] list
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
    /// A box this many lengths wide is a formality, unless all of it is to be searched.
    [<Literal>]
    let Formal = 1e3

    /// The first design has a point for each variable, and at least this many.
    [<Literal>]
    let private LeastDesign = 9

    /// A trust region that has gained this share of the fall opens again where it is. One elsewhere keeps this share
    /// of the box from all earlier ones.
    [<Literal>]
    let private Paying = 0.02

    [<Literal>]
    let private Apart = 0.25

    /// Whether each call is on a seed of its own: few calls cannot pay for means over scenarios.
    let reseeds (context: Context) (shared: Sampled) : bool =
        not context.Exploration.IsBriefly
        && (shared.IsSolverRandom
            || (Sampled.isRandom shared && shared.Space.Scenarios.Length = 1 && not shared.HasSlopes))

    /// Whether few calls can pay for a test of smoothness, for slopes, and for some steps on them.
    let canInterpolate (context: Context) (shared: Sampled) : bool =
        not shared.IsSolverRandom && Sampled.calls context shared > 2.0 * float (shared.Space.Split + 2)

    let site (state: Surrogate) (x: float[]) : float[] = Vec.divide x state.Widths

    /// The x at a site. An entry that has not moved from the incumbent's, or is on a bound, is exact.
    let choice (state: Surrogate) (site: float[]) : float[] =
        let space, centre = state.Shared.Space, state.Shared.Incumbent.Choice
        site
        |> Array.mapi (fun i at ->
            [ centre[i]; space.Box.Min[i]; space.Box.Max[i] ]
            |> List.tryFind (fun own -> own / state.Widths[i] = at)
            |> Option.defaultValue (at * state.Widths[i]))
        |> Box.clamp space.Box
        |> Region.project space.Region

    let chart (state: Surrogate) : Chart =
        let space = state.Shared.Space
        {
            Room = { Min = site state space.Box.Min; Max = site state space.Box.Max }
            Resolutions = Vec.zeros space.Split
            Snap = if space.Region.IsBall || space.Region.IsSimplex then choice state >> site state else id
            Equalities = Array.init (state.Shared.Incumbent.Readings.Length - 1) (Domain.isEquality space Upper)
        }

    let observations (state: Surrogate) : Observation[] = [|
        for visit in state.Shared.Visited -> { Site = site state visit.Choice; Measures = Some visit.Readings }
        for x in state.Lost -> { Site = site state x; Measures = None }
    |]

    let private merit (state: Surrogate) : float =
        Sampled.merit state.Shared state.Shared.Incumbent

    let hasGained (state: Surrogate) : bool =
        state.Before - merit state > state.Worth

    /// A turn that must gain more than `worth`. Only the first has a design, and only where calls are few.
    let start (context: Context) (worth: float) (shared: Sampled) : Surrogate =
        let space, turns, centre = shared.Space, shared.Turns, shared.Incumbent.Choice
        let width (i: int) (length: float) =
            let whole = space.Box.Max[i] - space.Box.Min[i]
            if whole > 0.0 && whole < infinity && (whole < Formal * length || context.Exploration.IsToTheEnd) then
                whole
            else
                Sqp.WholeBox * max length (abs (centre[i] - context.Task.StartX[i]))
        let state = {
            Shared = { shared with Turns = { turns with Taken = turns.Taken + 1 } }
            Explorer = (if turns.Taken = 0 then Explorer.start else Explorer.reopened Explorer.start)
            Widths = Array.mapi width space.Lengths
            Settled = []
            Away = None
            Design = [||]
            Lost = []
            Before = 0.0
            Worth = worth + Sampled.noise shared
            HasMoved = false
            Barren = 0
        }
        let size = min (max space.Split LeastDesign) (int (Sampled.calls context shared / 4.0))
        let batch = context.Layout.BatchSize
        let count =
            if turns.Taken = 0 && not context.Exploration.IsBriefly then
                (size + batch - 1) / batch * batch
            else
                0
        {
            state with
                Before = merit state
                Design = Explorer.design (chart state) (site state centre) count context.Key
        }

    /// The model of ψ through an x.
    let slices (x: float[]) (state: Surrogate) : SliceFound list =
        Slices.through
            (chart state, choice state)
            (not state.Shared.Fitted.Errors.Kind.IsExact)
            (site state x)
            (observations state)

    let centre (state: Surrogate) : Visit =
        defaultArg state.Away state.Shared.Incumbent

    /// Whether a site lies where a trust region has been already, which one that is away must leave alone.
    let isSettled (state: Surrogate) (point: float[]) : bool =
        state.Settled |> List.exists (fun own -> Vec.largest (Vec.subtract own point) < Apart)

    /// Opens the trust region again: at the incumbent while that gains, and else in turn at the best point elsewhere.
    let reopened (state: Surrogate) : Surrogate =
        let shared = state.Shared
        let settled = { state with Settled = site state (centre state).Choice :: state.Settled }
        let hasPaid = state.Before - merit state > Paying * (shared.Top - Sampled.value shared.Incumbent)
        let away =
            (if hasPaid || state.Away.IsSome then [] else shared.Visited)
            |> List.filter (fun one -> not (isSettled settled (site state one.Choice)))
            |> List.sortBy (Sampled.merit shared)
            |> List.tryHead
        {
            settled with
                Away = away
                Before = merit state
                HasMoved = state.HasMoved || hasGained state
                Explorer = Explorer.reopened state.Explorer
        }

    /// A turn that gains less than the interpolation did is repeated once that is this much slower still.
    [<Literal>]
    let private Patience = 30.0

    /// The interpolation after a turn. If that has gained, it goes on from a coarser resolution.
    let handBack (state: Surrogate) : Sampled =
        let shared = { state.Shared with Recent = 0, 0.0 }
        let turns, resolution = shared.Turns, min Sampled.FirstResolution (max Poll.Middle shared.Resolution)
        if not shared.HasSlopes then
            shared
        elif state.HasMoved || hasGained state then
            Sampled.refit {
                shared with
                    Resolution = resolution
                    TrustRadius = max resolution shared.TrustRadius
                    HasFailed = false
                    Wasted = 0
                    Turns = { turns with IsExhausted = false; IsRugged = turns.IsRugged || turns.IsExhausted }
            }
        else
            Sampled.refit { shared with Turns = { turns with Below = min turns.Below (state.Worth / Patience) } }

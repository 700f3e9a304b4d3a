namespace Zbo.Core

/// A gradient weighed against its noise, in the norm of ψ's inverse Hessian.
type internal Weighed = {
    Solve: float[] -> float[]
    Undecided: bool[]
    Signal: float
    Noise: float
    PerScenario: Parts
}

/// Planning a round under noise, and weighing what it found.
[<RequireQualifiedAccess>]
module internal Rounds =
    let weigh (problem: Problem) (state: NoisyState) (found: Findings) : Weighed =
        let model, gradient = Full found.Reduced.OuterHessian, found.Observed.Gradient
        let whole = Subproblem.inRegion problem.XRegion state.Units.XBounds state.Position model gradient
        let errors = Shrinkage.errors gradient.Length (Parts.departures found.Observed)
        let undecided = Shrinkage.undecided model gradient errors whole
        let solve = Curvature.solver undecided model
        let seen = Parts.variances solve found.Observed
        // A variance from a few groups is itself noisy, so it is pooled with earlier rounds.
        let pooled =
            state.Variances
            |> Option.fold (Parts.map2 (fun now before -> 0.5 * now + 0.5 * min before (10.0 * now))) seen
        {
            Solve = solve
            Undecided = undecided
            Signal = 2.0 * whole.Gain
            Noise = Parts.total (Parts.map2 (/) pooled found.Observed.Counts)
            PerScenario = pooled
        }

    /// The scenarios for a round, which the last round stretches or cuts to what is left.
    let plan (context: Context) (state: NoisyState) : Parts =
        let effort = if 2.0 * state.Effort > context.Left then 0.75 * context.Left else state.Effort
        Parts.allocate state.Units (defaultArg state.Variances (Parts.all 0.0)) effort

    /// Tests the radii again, with an eighth of a round's evaluations.
    let retune (context: Context) (state: NoisyState) : Ask<NoisyState> =
        let repeats = min 2000.0 (min state.Effort (context.Left / 2.0) / 8.0 / Reach.cost state.Widths)
        if
            state.Widths.IsEmpty
            || state.LastStride.IsNone && state.Effort = 0.0
            || repeats < 2.0 && state.Total < 16.0 * Reach.cost state.Widths
        then
            Done state
        else
            Reach.retune
                state.Units
                (state.Position, state.Answer)
                (max 2 (int repeats))
                (Key.child 0 context.Key)
                (fun _ -> true)
                state.Widths
            |> Ask.map (fun widths -> { state with Widths = widths })

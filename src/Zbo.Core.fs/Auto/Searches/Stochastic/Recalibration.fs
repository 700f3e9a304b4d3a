namespace Zbo.Core

open Zbo.Core.StochasticConstants

/// When to measure the scales and the preconditioner again: each has a share of the evaluations.
[<RequireQualifiedAccess>]
module internal Recalibration =
    /// Whether the follower's cost bends more over its own steps than close differences show.
    let private hasKinks (seeds: int[]) (steps: SmallSteps) (at: Iterate) : Ask<bool> =
        let box, radii = steps.Scales.Bounds.OfY, Scales.radii Lower InY steps.Scales
        let direction = Vec.multiply radii (Sample.signs radii.Length (Key.ofSeed seeds[0]))
        let axes = [|
            for size in [ 1.0; steps.DifferenceWidth ] ->
                { Axis.ofDirection box at.Answer 0 direction with Radius = size }
        |]
        if Scales.isSmooth Lower steps.Scales then
            Differences.profile (Surface.ofDirections box seeds at.Leader at.Answer [| direction |]) None true axes
            |> Ask.map (
                Option.exists (fun found ->
                    abs (found.Parabolas[1].Curvature - found.Parabolas[0].Curvature) >
                        KinkShare * abs found.Parabolas[0].Curvature)
            )
        else
            Done false

    let private affordable (context: Context) (share: float) (since: float) : float =
        min (share * (context.Spent - since)) (context.Left / 4.0)

    /// Measures the scales at the answer, and looks for kinks there.
    let private surveyed (context: Context) (state: Averaging) : Ask<Averaging> =
        let atBest = { state.Steps with At = if state.Averaged > 1 then state.Best.Point else state.Steps.At }
        ask {
            let! steps = Calibration.survey (Context.part 0 context) (affordable context SurveyShare 0.0) atBest
            let! isKinked = hasKinks (Key.seeds 4 (Key.child 1 context.Key)) steps state.Best.Point
            return {
                state with
                    Steps = { steps with At = state.Steps.At }
                    HasKinks = isKinked
                    Paid.SurveyedAt = context.Spent
            }
        }

    /// The scenarios of the follower's Hessian that its share has come to pay for.
    let private hessians (context: Context) (state: Averaging) : int =
        let each = Calibration.hessianCost state.Steps
        let fewest = FewestHessians * each
        // A first Hessian that is cheap beside the budget is worth having from the start.
        let first = if state.Pooled.IsNone then min (FirstHessianShare * context.Left) fewest else 0.0
        let allowed = max (affordable context HessianShare state.Paid.PreconditionedAt) first
        if HessianShare * (context.Spent + context.Left) >= fewest then
            Context.repeats allowed each
        else
            0

    let private preconditioned (context: Context) (scenarios: int) (state: Averaging) : Ask<Averaging> =
        let key, forFirst =
            Key.child 2 context.Key, (if state.Epochs.IsEmpty then FirstHessianShare * context.Left else 0.0)
        let pooled (steps: SmallSteps, found: PooledHessian) = {
            state with
                Steps = steps
                Pooled = Some found
                Paid.PreconditionedAt = context.Spent
        }
        let allowed = max (DiagonalShare * context.Spent) forFirst
        if scenarios > 0 then
            Calibration.hessian key scenarios state.Pooled state.Steps
            |> Ask.map (Option.fold (fun _ -> pooled) state)
        elif state.Pooled.IsNone then
            Calibration.diagonal key allowed state.Steps
            |> Ask.bind (
                Calibration.stiffDirections
                    (Key.child 3 context.Key)
                    (max (FirstDirectionsShare * context.Left) allowed)
            )
            |> Ask.map (fun steps -> { state with Steps = steps })
        else
            Done state

    /// The surveys and Hessians that their shares of the evaluations have come to pay for.
    let run (context: Context) (state: Averaging) : Ask<Averaging> =
        (if context.Spent > 2.0 * state.Paid.SurveyedAt then surveyed context state else Done state)
        |> Ask.bind (preconditioned context (hessians context state))

namespace Zbo.Core

/// When to measure the scales and the preconditioner again: each has a share of the evaluations.
[<RequireQualifiedAccess>]
module internal Recalibration =
    /// The shares for surveys, for the follower's Hessian, and in each epoch for its diagonal while there is no Hessian.
    [<Literal>]
    let private SurveyShare = 0.2

    [<Literal>]
    let private HessianShare = 0.08

    [<Literal>]
    let private DiagonalShare = 0.02

    /// The shares of the budget that a first preconditioner and its stiff directions may take before they are earned.
    [<Literal>]
    let private FirstHessianShare = 0.01

    [<Literal>]
    let private FirstDirectionsShare = 0.002

    /// A smooth cost's curvature changes by less than this share over one of y's steps.
    [<Literal>]
    let private KinkShare = 0.3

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

    /// The surveys and Hessians that their shares of the evaluations have come to pay for.
    let run (context: Context) (state: Averaging) : Ask<Averaging> =
        let atBest (change: SmallSteps -> Ask<SmallSteps>) (steps: SmallSteps) =
            change { steps with At = if state.Averaged > 1 then state.Best.Point else steps.At }
            |> Ask.map (fun changed -> { changed with At = steps.At })
        let affordable (share: float) (since: float) =
            min (share * (context.Spent - since)) (context.Left / 4.0)
        let isSurveyDue = context.Spent > 2.0 * state.SurveyedAt
        // A first Hessian that is cheap beside the budget is worth having from the start.
        let forHessian =
            max
                (affordable HessianShare state.PreconditionedAt)
                (if state.Pooled.IsNone then
                     min
                         (FirstHessianShare * context.Left)
                         (Calibration.FewestHessians * Calibration.hessianCost state.Steps)
                 else
                     0.0)
        let isWorthStarting =
            HessianShare * (context.Spent + context.Left)
            >= Calibration.FewestHessians * Calibration.hessianCost state.Steps
        let scenarios =
            if isWorthStarting then
                int (min 1e6 (forHessian / Calibration.hessianCost state.Steps))
            else
                0
        ask {
            let! steps =
                if isSurveyDue then
                    atBest (Calibration.survey (Context.part 0 context) (affordable SurveyShare 0.0)) state.Steps
                else
                    Done state.Steps
            let! isKinked =
                if isSurveyDue then
                    hasKinks (Key.seeds 4 (Key.child 1 context.Key)) steps state.Best.Point
                else
                    Done state.HasKinks
            let surveyed = {
                state with
                    Steps = steps
                    HasKinks = isKinked
                    SurveyedAt = if isSurveyDue then context.Spent else state.SurveyedAt
            }
            if scenarios > 0 then
                let! found = Calibration.hessian (Key.child 2 context.Key) scenarios state.Pooled steps
                return
                    found
                    |> Option.fold
                        (fun _ (steps, pooled) -> {
                            surveyed with
                                Steps = steps
                                Pooled = Some pooled
                                PreconditionedAt = context.Spent
                        })
                        surveyed
            elif state.Pooled.IsNone then
                let allowed =
                    max
                        (DiagonalShare * context.Spent)
                        (if state.Epochs.IsEmpty then FirstHessianShare * context.Left else 0.0)
                let! steps = Calibration.diagonal (Key.child 2 context.Key) allowed steps
                let! steps =
                    Calibration.stiffDirections
                        (Key.child 3 context.Key)
                        (max (FirstDirectionsShare * context.Left) allowed)
                        steps
                return { surveyed with Steps = steps }
            else
                return surveyed
        }

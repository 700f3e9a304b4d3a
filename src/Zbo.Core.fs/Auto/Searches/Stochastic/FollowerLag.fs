/// Fresh noise that grows with the follower's cost is least at its minimum, where the radii were fitted. A y that falls
/// behind then meets slopes that are mostly noise, and small steps never bring it back.
[<RequireQualifiedAccess>]
module internal Zbo.Core.FollowerLag

open Zbo.Core.StochasticConstants

/// Whether y lies so far from its minimum, beyond what noise explains, that the radii do not reach it.
let private isLagging (state: SmallSteps) (gradient: Gradient) : bool =
    let scales = state.Scales
    let newton =
        Subproblem.inBox state.FollowerHessian gradient.Slopes (Box.around state.At.Answer scales.Bounds.OfY)
    let noiseGain =
        FollowerState.noiseGain (Curvature.solver newton.Free state.FollowerHessian) gradient.Errors
    newton.Gain > LagGain * noiseGain && Scales.extent (Scales.radii Lower InY scales) newton.Step > 2.0

/// The noise is measured anew, the follower's own solver brings y back, and x goes more slowly from then on.
let private catchUp (context: Context) (state: SmallSteps) : Ask<SmallSteps option> =
    let at = state.At
    attempt {
        let! value = Surface.value Lower [| state.Scales.Seed |] at.Leader at.Answer
        let! retested = Survey.noise context Lower Quick (at.Leader, at.Answer) state.Scales |> surely
        let! first = FollowerState.start context (at.Leader, at.Answer, value) retested
        let! solved =
            FollowerSolver.iterate context { FollowerSolver.firstAccuracy with IsCentral = true } at.Answer first
        return { state with Scales = solved.Scales; At.Answer = solved.Y; Gain = state.Gain * Slowing }
    }

/// The follower's gradient on a fresh scenario, after y has caught up if it had to.
let observe (context: Context) (how: Sampling) (state: SmallSteps) : Ask<(SmallSteps * Gradient) option> =
    let measure (own: SmallSteps) =
        Gradient.ofCost own.Scales how (Lower, InY) (Iterate.pair own.At) None
        |> Attempt.map (fun gradient -> own, gradient)
    let isSolvable =
        not (Scales.isSmooth Lower state.Scales || state.Scales.LowerScale.Noise.Source.IsSeeded)
    measure state
    |> Attempt.bind (fun (_, gradient) ->
        if isSolvable && isLagging state gradient then
            catchUp context state |> Attempt.bind measure
        else
            Done(Some(state, gradient)))

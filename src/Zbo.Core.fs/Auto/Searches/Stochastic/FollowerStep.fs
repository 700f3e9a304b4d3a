namespace Zbo.Core

open System

/// The small steps of y and w. Neither goes further than its own scenario would, so neither can blow up.
[<RequireQualifiedAccess>]
module internal FollowerStep =
    /// A variable within this many lengths of a bound may step onto it.
    [<Literal>]
    let private Close = 0.01

    /// The share of the way to a bound that one step may go.
    [<Literal>]
    let private Approach = 0.5

    /// A step that is still too long after so many tests is not taken.
    [<Literal>]
    let private MostShortenings = 4

    /// In lengths. A wider difference would no longer measure the curvature here.
    [<Literal>]
    let private WidestDifference = 0.2

    /// y lags once a Newton step predicts this many times what noise would, and is this many radii long.
    [<Literal>]
    let private LagGain = 10.0

    [<Literal>]
    let private LagRadii = 2.0

    /// The factor on the leader's gain each time that y has had to catch up.
    [<Literal>]
    let private Slowing = 0.7

    /// One noisy diagonal replaces a pooled one only where they differ by this factor.
    [<Literal>]
    let private Changed = 3.0

    /// The steps that y may take: half of the way to a bound, until it is close. One scenario can point far off, and a
    /// cost that is flat on its bound would never let y go again.
    let private reachable (scales: Scales) (y: float[]) : Box =
        let steps = Box.around y scales.Bounds.OfY
        let limited (room: float) (length: float) =
            if abs room <= Close * length then room else room * Approach
        {
            Min = Array.map2 limited steps.Min scales.YLengths
            Max = Array.map2 limited steps.Max scales.YLengths
        }

    /// Shortens a step until its own scenario agrees with it. Gives the step, and the curvature along the first over the model's.
    let private guarded
        (state: SmallSteps)
        (seeds: int[])
        (gradient: Gradient)
        (first: float[])
        : Ask<float[] * float option> =
        let scales, at = state.Scales, state.At
        let noiseBound = Sample.significant * sqrt 2.0 * Scales.noise Lower gradient.Value scales
        let rec from (left: int) (step: float[]) (stiffness: float option) =
            ask {
                let! value = Surface.value Lower seeds at.Leader (Box.advance scales.Bounds.OfY at.Answer step)
                let rise, slope = defaultArg value infinity - gradient.Value, Vec.dot gradient.Slopes step
                let curvature, expected = 2.0 * (rise - slope), Curvature.along state.FollowerHessian step
                let isSmooth = Scales.isSmooth Lower scales
                // Within the gradient's own differences, their bias would pass for a curvature without limit.
                let isResolved =
                    gradient.Profile.Axes
                    |> Array.exists (fun axis -> abs step[axis.Index - at.Leader.Length] > axis.Radius)
                let seen =
                    if isSmooth && value.IsSome && expected > noiseBound && isResolved then
                        Some(curvature / expected)
                    else
                        None
                let isTooLong = if isSmooth then curvature > abs slope + noiseBound else rise > noiseBound
                if not isTooLong then
                    return step, Option.orElse seen stiffness
                else
                    let factor = max (1.0 / SmallSteps.Outlier) (min 1.0 (abs slope / curvature))
                    if left > 0 && factor = 1.0 / SmallSteps.Outlier then
                        return! from (left - 1) (Vec.scale factor step) (Option.orElse seen stiffness)
                    else
                        return
                            Vec.scale (if factor = 1.0 / SmallSteps.Outlier then 0.0 else factor) step,
                            Option.orElse seen stiffness
            }
        if Vec.largest first = 0.0 then Done(first, None) else from MostShortenings first None

    /// H times w on one scenario. Smooth values need one more gradient, on a side drawn at random so that its bias
    /// averages out. The difference is as wide as y's own steps, and so sees the kinks that they meet.
    let private product (state: SmallSteps) (how: Sampling) (gradient: Gradient) (key: Key) : Ask<float[] option> =
        let scales, at = state.Scales, state.At
        let side = if Key.uniform key < 0.5 then -1.0 else 1.0
        let t = side * state.DifferenceWidth * Scales.radiusAlong at.Adjoint scales
        if Vec.largest at.Adjoint = 0.0 then
            Done(Some at.Adjoint)
        elif
            Scales.isSmooth Lower scales
            && Axis.room scales.Bounds.OfY at.Answer (Vec.scale t at.Adjoint) >= 1.0
        then
            Gradient.ofCost scales how (Lower, InY) (at.Leader, Vec.addScaled at.Answer t at.Adjoint) None
            |> Attempt.map (fun ahead -> Vec.scale (1.0 / t) (Vec.subtract ahead.Slopes gradient.Slopes))
        else
            Gradient.acrossY
                scales
                how
                at.Leader
                (Gradient.difference scales state.DifferenceWidth at.Answer at.Adjoint)
            |> Attempt.map fst

    /// The share of the adjoint's step that its scenario's curvature allows, as far as that stands clear of the noise.
    let private adjointShare
        (state: SmallSteps)
        (how: Sampling)
        (centre: float)
        (residual: float[])
        (step: float[])
        : Ask<float> =
        let scales, at = state.Scales, state.At
        let allowed (found: Profile) =
            let along = found.Parabolas[0]
            let curvature = along.Curvature - 2.0 * sqrt 6.0 * Scales.noise Lower centre scales / along.Near ** 2.0
            if curvature > 0.0 then min 1.0 (Vec.dot residual step / curvature) else 1.0
        if Vec.largest step > 0.0 then
            let surface = Surface.ofDirections scales.Bounds.OfY how.Seeds at.Leader at.Answer [| step |]
            Differences.profile surface (Some centre) true [|
                Scales.axisAlong state.DifferenceWidth at.Answer 0 step scales
            |]
            |> Ask.map (Option.fold (fun _ -> allowed) 0.0)
        else
            Done 1.0

    /// Whether y lies so far from its minimum, beyond what noise explains, that the cost is no parabola on the way. Only
    /// rough values have radii that tell.
    let private isLagging (state: SmallSteps) (gradient: Gradient) : bool =
        let scales = state.Scales
        let newton =
            Subproblem.inBox state.FollowerHessian gradient.Slopes (Box.around state.At.Answer scales.Bounds.OfY)
        let noiseGain = FollowerState.noiseGain (Curvature.solver newton.Free state.FollowerHessian) gradient.Errors
        newton.Gain > LagGain * noiseGain
        && Scales.extent (Scales.radii Lower InY scales) newton.Step > LagRadii

    /// The follower's own solver brings y back, and x goes more slowly from then on.
    let private catchUp (context: Context) (state: SmallSteps) : Ask<SmallSteps option> =
        let at = state.At
        attempt {
            let! value = Surface.value Lower [| state.Scales.Seed |] at.Leader at.Answer
            let! retested = Survey.noise context Lower Quick (at.Leader, at.Answer) state.Scales |> surely
            let! first = FollowerState.start context (at.Leader, at.Answer, value) retested
            let! solved =
                FollowerSolver.iterate context { FollowerSolver.firstAccuracy with IsCentral = true } at.Answer first
            let diagonal =
                Array.map2
                    (fun now was -> if now > Changed * was || was > Changed * now then now else was)
                    solved.Model.Diagonal
                    (Curvature.diagonal state.FollowerHessian)
            return {
                state with
                    Scales = solved.Scales
                    At = { at with Answer = solved.Y }
                    FollowerHessian = Curvature.withDiagonal diagonal state.FollowerHessian
                    Gain = state.Gain * Slowing
            }
        }

    /// One step of y on g, and one of w on ½wᵀHw − wᵀ∇_y f, whose gradient it gives too.
    let follow
        (key: Key)
        (how: Sampling)
        (gradient: Gradient)
        (state: SmallSteps)
        : Ask<(SmallSteps * float[]) option> =
        let scales, at, box = state.Scales, state.At, state.Scales.Bounds.OfY
        let isSmooth = Scales.isSmooth Lower scales
        attempt {
            let stepSize = SmallSteps.share state / state.Stiffness
            let proposal, multipliers =
                SmallSteps.held
                    (Curvature.scale (1.0 / stepSize) state.FollowerHessian)
                    (reachable scales at.Answer)
                    gradient.Slopes
                    state.FollowerMultipliers
            let! step, seen = guarded state how.Seeds gradient proposal.Step |> surely
            and! bent = product state how gradient (Key.child 1 key)
            let y = Box.advance box at.Answer step
            let free = y |> Array.mapi (fun j at -> box.Min[j] < at && at < box.Max[j])
            let solve = Curvature.solver free state.FollowerHessian
            let! pull =
                Gradient.ofCost scales (SmallSteps.sampling (Key.child 2 key)) (Upper, InY) (at.Leader, y) None
            let residual = Vec.subtract pull.Slopes bent
            let correction = Vec.scale stepSize (solve residual)
            let! allowed = adjointShare state how gradient.Value residual correction |> surely
            let secondDifference =
                Curvature.along state.FollowerHessian at.Adjoint * Scales.radiusAlong at.Adjoint scales ** 2.0
            // Noise in a product grows with w, and feeds back into it as a stiffer scenario would.
            let stiffness =
                if isSmooth then
                    defaultArg seen state.Stiffness
                elif secondDifference > 0.0 then
                    1.0 + FollowerState.noiseGain solve gradient.Errors / (secondDifference * state.DifferenceWidth ** 2.0)
                else
                    state.Stiffness
            let longest =
                WidestDifference / (Scales.extent scales.YLengths at.Adjoint * Scales.radiusAlong at.Adjoint scales)
            let stepLength = min longest (sqrt (Curvature.along state.FollowerHessian step / secondDifference))
            // Where the cost curves down along w, w would grow without limit.
            let along = Vec.dot at.Adjoint bent / Curvature.along state.FollowerHessian at.Adjoint
            let convexity =
                if Double.IsFinite along then
                    state.Convexity + 2.0 * SmallSteps.Recency * (along - state.Convexity)
                else
                    state.Convexity
            let kept = (if convexity < 0.0 then max 0.5 (1.0 + 3.0 * stepSize * convexity) else 1.0)
            let next = {
                state with
                    At = {
                        at with
                            Answer = y
                            Adjoint =
                                Array.mapi
                                    (fun j w -> if free[j] then kept * w + allowed * correction[j] else 0.0)
                                    at.Adjoint
                    }
                    Stiffness =
                        state.Stiffness
                        * (1.0
                           + SmallSteps.Recency
                             * (Math.Clamp(stiffness / state.Stiffness, 0.0, SmallSteps.Outlier) - 1.0))
                        |> max (1.0 / SmallSteps.Outlier)
                    DifferenceWidth =
                        if isSmooth && stepLength < infinity then
                            max
                                1.0
                                (state.DifferenceWidth + 3.0 * SmallSteps.Recency * (stepLength - state.DifferenceWidth))
                        else
                            state.DifferenceWidth
                    FollowerMultipliers = Array.map2 (fun isFree held -> if isFree then 0.0 else held) free multipliers
                    Convexity = convexity
            }
            return next, Array.map2 (fun isFree miss -> if isFree then -miss else 0.0) free residual
        }

    /// The follower's gradient on a fresh scenario, after y has caught up if it had to.
    let observe (context: Context) (how: Sampling) (state: SmallSteps) : Ask<(SmallSteps * Gradient) option> =
        let measure (state: SmallSteps) =
            Gradient.ofCost state.Scales how (Lower, InY) (state.At.Leader, state.At.Answer) None
            |> Attempt.map (fun gradient -> state, gradient)
        let isSolvable =
            not (Scales.isSmooth Lower state.Scales || state.Scales.LowerScale.Noise.Source.IsSeeded)
        measure state
        |> Attempt.bind (fun (_, gradient) ->
            if isSolvable && isLagging state gradient then
                catchUp context state |> Attempt.bind measure
            else
                Done(Some(state, gradient)))

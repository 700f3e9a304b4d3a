namespace Zbo.Core

open System
open Zbo.Core.StochasticConstants

/// The small steps of y and w. Neither goes further than its own scenario would, so neither can blow up.
[<RequireQualifiedAccess>]
module internal FollowerStep =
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
                    let factor = max (1.0 / Outlier) (min 1.0 (abs slope / curvature))
                    if left > 0 && factor = 1.0 / Outlier then
                        return! from (left - 1) (Vec.scale factor step) (Option.orElse seen stiffness)
                    else
                        return
                            Vec.scale (if factor = 1.0 / Outlier then 0.0 else factor) step,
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
            let curvature =
                along.Curvature
                - 2.0 * Parabola.secondDifferenceNoise * Scales.noise Lower centre scales / along.Near ** 2.0
            if curvature > 0.0 then min 1.0 (Vec.dot residual step / curvature) else 1.0
        if Vec.largest step > 0.0 then
            let surface = Surface.ofDirections scales.Bounds.OfY how.Seeds at.Leader at.Answer [| step |]
            Differences.profile surface (Some centre) true [|
                Scales.axisAlong state.DifferenceWidth at.Answer 0 step scales
            |]
            |> Ask.map (Option.fold (fun _ -> allowed) 0.0)
        else
            Done 1.0

    /// The state with the stiffness and the difference's width that a step of y has shown. `seen` is the curvature along it.
    let private adapted (step: float[], seen: float option) (noiseGain: float) (state: SmallSteps) : SmallSteps =
        let scales, adjoint, isSmooth = state.Scales, state.At.Adjoint, Scales.isSmooth Lower state.Scales
        let radius = Scales.radiusAlong adjoint scales
        let secondDifference = Curvature.along state.FollowerHessian adjoint * radius ** 2.0
        // Noise in a product grows with w, and feeds back into it as a stiffer scenario would.
        let stiffness =
            if isSmooth then
                defaultArg seen state.Stiffness
            elif secondDifference > 0.0 then
                1.0 + noiseGain / (secondDifference * state.DifferenceWidth ** 2.0)
            else
                state.Stiffness
        let change = Math.Clamp(stiffness / state.Stiffness, 0.0, Outlier) - 1.0
        let longest = WidestDifference / (Scales.extent scales.YLengths adjoint * radius)
        let length = min longest (sqrt (Curvature.along state.FollowerHessian step / secondDifference))
        let width = max 1.0 (state.DifferenceWidth + WidthRecency * (length - state.DifferenceWidth))
        {
            state with
                Stiffness = max (1.0 / Outlier) (state.Stiffness * (1.0 + Recency * change))
                DifferenceWidth = (if isSmooth && length < infinity then width else state.DifferenceWidth)
        }

    /// One step of y on g, and one of w on ½wᵀHw − wᵀ∇_y f, whose gradient it gives too.
    let follow
        (key: Key)
        (how: Sampling)
        (gradient: Gradient)
        (state: SmallSteps)
        : Ask<(SmallSteps * float[]) option> =
        let scales, at, box, stepSize =
            state.Scales, state.At, state.Scales.Bounds.OfY, SmallSteps.share state / state.Stiffness
        let metric = Curvature.scale (1.0 / stepSize) state.FollowerHessian
        let proposal, multipliers =
            SmallSteps.held metric (Box.around at.Answer box) gradient.Slopes state.FollowerMultipliers
        attempt {
            let! step, seen = guarded state how.Seeds gradient proposal.Step |> surely
            and! bent = product state how gradient (Key.child 1 key)
            let y = Box.advance box at.Answer step
            let free = Box.inside box y
            let solve = Curvature.solver free state.FollowerHessian
            let! pull =
                Gradient.ofCost scales (SmallSteps.sampling (Key.child 2 key)) (Upper, InY) (at.Leader, y) None
            let residual = Vec.subtract pull.Slopes bent
            let correction = Vec.scale stepSize (solve residual)
            let! allowed = adjointShare state how gradient.Value residual correction |> surely
            let next = {
                adapted (step, seen) (FollowerState.noiseGain solve gradient.Errors) state with
                    At = {
                        at with
                            Answer = y
                            Adjoint = Dense.masked free (Vec.addScaled at.Adjoint allowed correction)
                    }
                    FollowerMultipliers = Dense.masked (Array.map not free) multipliers
            }
            return next, Dense.masked free (Vec.scale -1.0 residual)
        }

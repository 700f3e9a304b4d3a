/// A round of the quasi-Newton search: measure, answer as the follower, propose the leader's step, and try it.
[<RequireQualifiedAccess>]
module internal Zbo.Core.DescentRound

open Zbo.Core.QuasiNewtonConstants

let private isSeeded (scales: Scales) : bool =
    scales.UpperScale.Noise.Source.IsSeeded || scales.LowerScale.Noise.Source.IsSeeded

/// The descent with central differences, a close follower, and no answer taken from its model.
let private careful (descent: Descent) : Descent = {
    descent with
        Accuracy = {
            descent.Accuracy with
                Share = max CloseShare (descent.Accuracy.Share * UsualShare)
                IsCentral = true
        }
        Follower = { descent.Follower with Probed = descent.Follower.Y; Model.IsPredicting = false }
}

/// Measures all scales afresh, and solves the follower again, closely and with central differences.
let sharpen (context: Context) (descent: Descent) : Ask<Descent option> =
    let earlier, { Accuracy = accuracy; Follower = unmodelled } = descent.Follower, careful descent
    attempt {
        let! surveyed = FollowerState.resurvey (Context.part 0 context) (Thorough 1) unmodelled
        let! follower = FollowerSolver.iterate (Context.part 1 context) accuracy earlier.Y surveyed
        let point = follower.X, follower.Y
        let! retested = Survey.noise (Context.part 2 context) Upper (Thorough 1) point follower.Scales |> surely
        let! scales =
            if context.Aim.IsResponse then
                Done(Some retested)
            else
                Survey.leader (Context.part 3 context) (Thorough 1) (follower.X, follower.Y, None) retested
        // A model that was built on wrong lengths is worse than none.
        let change = Vec.divide scales.XLengths earlier.Scales.XLengths
        let isRescaled =
            Array.max change > Reshaped * Array.min change || Array.max change > Reshaped * Reshaped
        let kept =
            if isRescaled then
                {
                    descent with
                        Local = { TrustRegion.unmeasured with PredictedReduction = descent.Local.PredictedReduction }
                        Trust.Radius = 1.0
                }
            else
                descent
        return {
            kept with
                Follower = { follower with Scales = scales }
                Accuracy = accuracy
                Trust.Idle = 0
                Wall = None
                Trust.Radius = max kept.Trust.Radius ReopenedRadius
        }
    }

let private noiseBoundOf (descent: Descent) : float =
    max (TrustRegion.noiseGain descent) (TrustRegion.valueNoise descent / Negligible)

/// Whether averages could see through the noise. Rounding that hides nearly all of the fall is not worth that.
let isWorthAveraging (descent: Descent) : bool =
    let scales = descent.Follower.Scales
    Scales.isRandom scales
    || (not (Scales.isExact scales) && descent.Fallen > Sample.significant * noiseBoundOf descent)

/// A descent has stopped. The cause may be its own economies, and then noise.
let private stopped (context: Context) (last: Descent) : Ask<Progress<Descent> option> =
    let scales, noiseBound = last.Follower.Scales, noiseBoundOf last
    // Only a follower that has jumped puts one stop above the last. One that keeps jumping would lead the steps in a circle.
    let hasRisen = last.Psi - last.StoppedAt > FarFromEnd * max (Polish.tolerance context last) noiseBound
    let descent = { last with StoppedAt = last.Psi; HasJumped = last.HasJumped || hasRisen }
    let isHidden = Sample.significant ** 2.0 * noiseBound > Tolerance.underNoise context descent.Fallen
    // A loose tolerance that the model says is met needs no finer scales.
    let isEarly =
        context.Aim.IsMinimum
        && context.Wanted |> Option.exists ((<=) Tolerance.BySolves)
        && last.Local.PredictedReduction.Value <= Polish.tolerance context last
    if isSeeded scales then
        Done(Some(Stopped(descent, Claim.stuck [ Noisy ])))
    elif hasRisen && last.HasJumped then
        Done(Some(Stopped(descent, Claim.stuck [ Saddle ])))
    elif not descent.Accuracy.IsCentral && isEarly && not (isHidden || Scales.isRandom scales) then
        let closer = careful descent
        FollowerState.gradientAt true closer.Follower closer.Follower.Y None
        |> Attempt.bind (fun gradient ->
            Polish.run context last.Follower.Model.IsPredicting {
                closer with
                    Follower = { closer.Follower with Gradient = gradient }
                    Local.Measured = None
            })
    elif not descent.Accuracy.IsCentral then
        sharpen context descent |> Attempt.map Going
    elif
        (isHidden && isWorthAveraging descent && context.Aim.IsMinimum)
        || (Scales.isRandom scales && not context.Aim.IsMinimum)
    then
        Done(Some(Stopped(descent, Claim.stuck [ Noisy ])))
    else
        Polish.run context false descent

/// Whether fresh scenarios find at least half of the gain that the fixed one did.
let private isGeneral (key: Key) (before: Descent) (after: Descent) : Ask<bool> =
    let value (descent: Descent) =
        Gradient.lagrangian
            (Key.seeds StepJudges key)
            (descent.Follower.X, descent.Follower.Y)
            (Adjoint.difference descent.Follower descent.Adjoint)
    if isSeeded before.Follower.Scales then
        Attempt.both (value before) (value after)
        |> Ask.map (Option.exists (fun ((_, was), (_, now)) -> was - now > (before.Psi - after.Psi) / 2.0))
    else
        Done true

/// Whether a measured descent's follower is not where its cost would put it, which makes the adjoint wrong.
let private isAtOdds (descent: Descent) : bool =
    let follower, found = descent.Follower, snd descent.Local.Measured.Value
    let stake = max descent.Fallen (Vec.largest (Vec.multiply found.Slope follower.Scales.XLengths))
    let step = FollowerState.propose follower
    abs (found.Upper - found.Psi) > Agreement * stake + Sample.significant * TrustRegion.valueNoise descent
    || (Scales.extent follower.Scales.YLengths step.Step > OwnSolver.Disagreement
        && step.Gain > Agreement * follower.Scales.LowerScale.Span)

let private descend (context: Context) (previous: Descent) : Ask<Progress<Descent> option> =
    attempt {
        let! descent = TrustRegion.measure (Context.part 0 context) previous
        let slope, tolerance = (snd descent.Local.Measured.Value).Slope, Polish.tolerance context descent
        let proposal = TrustRegion.propose context descent descent.Local.Curvature.Value slope
        let predicted = if descent.Wall.IsSome then proposal.Gain else descent.Local.PredictedReduction.Value
        if not descent.Follower.Standing.IsSolved then
            return Going descent
        elif OwnSolver.isGiven context && isAtOdds descent then
            return Stopped(descent, Claim.stuck [ Unanswered Unsolved ])
        elif
            not context.Aim.IsMinimum
            || predicted <= max (tolerance / 4.0) (2.0 * TrustRegion.noiseGain descent)
        then
            return! stopped (Context.part 1 context) descent
        else
            let! moved, hasMoved = TrustRegion.tryStep (Context.part 2 context) slope proposal.Step descent |> surely
            let gain = descent.Psi - moved.Psi
            // A step that gains less than the hypergradient's noise would seem to teaches the model nothing.
            let least =
                List.max [ tolerance / Negligible; TrustRegion.valueNoise descent; TrustRegion.noiseGain descent ]
            let idle = if gain > least then 0 else moved.Trust.Idle + 1
            let isFar =
                gain > FarFromEnd * max tolerance (TrustRegion.valueNoise descent)
                && Scales.isExact moved.Follower.Scales
            let next = {
                moved with
                    Trust.Idle = idle
                    Accuracy = { moved.Accuracy with IsCentral = moved.Accuracy.IsCentral && not isFar }
            }
            let! isGeneral =
                if hasMoved then
                    isGeneral (Key.child 3 context.Key) descent moved |> surely
                else
                    Done(Some true)
            if Scales.hasRunOff context.Task moved.Follower.X then
                return Stopped(descent, Claim.stuck [ Runaway ])
            elif not isGeneral then
                return Stopped(descent, Claim.stuck [ Noisy ])
            elif hasMoved && idle < Tolerance.MostIdleSteps then
                return Going next
            else
                return! stopped (Context.part 1 context) next
    }

/// One iteration. None if failed evaluations cut it short.
let run (context: Context) (descent: Descent) : Ask<Progress<Descent> option> =
    let stuck (state: Descent) (obstacle: Obstacle) =
        Done(Some(Stopped(state, Claim.stuck [ obstacle ])))
    match descent.Follower.Standing, descent.Before with
    | Solved, _ -> descend context descent
    | standing, _ when Scales.isRandom descent.Follower.Scales && not standing.IsUnbounded -> stuck descent Noisy
    | standing, Some(follower, psi) ->
        stuck { descent with Follower = follower; Psi = psi; Local.Measured = None } (Unanswered standing)
    | standing, None -> stuck descent (Unanswered standing)

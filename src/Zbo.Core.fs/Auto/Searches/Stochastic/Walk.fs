namespace Zbo.Core

open System
open Zbo.Core.StochasticConstants

/// Epochs of small steps, each reviewed: its average is tested against the best so far, and the steps are retuned.
[<RequireQualifiedAccess>]
module internal Walk =
    /// One step of the follower and the adjoint, and then a hypergradient if `isMeasuring`, which x follows if `isLeading`.
    let private step
        (context: Context)
        (isMeasuring: bool, isLeading: bool)
        (before: SmallSteps)
        : Ask<(SmallSteps * Epoch) option> =
        let x, key = before.At.Leader, context.Key
        let inY = SmallSteps.sampling (Key.child 2 key)
        attempt {
            let! state, gradient = FollowerLag.observe (Context.part 3 context) inY before
            let slopes = Subproblem.unblocked state.Scales.Bounds.OfY state.At.Answer gradient.Slopes
            let decrement = Vec.dot slopes (Vec.divide slopes (Curvature.diagonal state.FollowerHessian))
            let usual = if state.Decrement > 0.0 then state.Decrement else decrement
            let! followed, mismatch =
                FollowerStep.follow (Key.child 0 key) inY gradient {
                    state with
                        Decrement = usual + Recency * (min decrement (Outlier * usual) - usual)
                }
            let at, how = followed.At, SmallSteps.sampling (Key.child 1 key)
            let stepped (next: SmallSteps) (slope: float[]) =
                { next with Clock = state.Clock + 1 }, Epoch.ofStep at slope gradient.Slopes mismatch
            // x waits while y is far further off than usual: a hypergradient from there would mislead.
            if not isMeasuring || (decrement > Astray * usual && decrement > SmallSteps.harmless state) then
                return stepped followed (Vec.zeros x.Length)
            else
                let! direct = Gradient.ofCost followed.Scales how (Upper, InX) (x, at.Answer) None
                and! coupling =
                    Gradient.acrossX
                        followed.Scales
                        how
                        x
                        (Gradient.difference followed.Scales followed.DifferenceWidth at.Answer at.Adjoint)
                let slope = Vec.subtract direct.Slopes coupling.Slopes
                let next = if isLeading then LeaderStep.lead context.Task slope followed else followed
                return stepped next slope
        }

    /// Runs an epoch. None if every step failed.
    let private walk (context: Context) (count: int) (state: Averaging) : Ask<(SmallSteps * Epoch) option> =
        let isWarm = not state.IsWaiting
        let roles = isWarm && not context.Aim.IsResponse, isWarm && context.Aim.IsMinimum
        // The last step may have crossed a wall of failures, so half of the way to the answer is given back.
        let back (steps: SmallSteps) = {
            steps with
                At = { Iterate.between steps.At state.Best.Point 0.5 with Adjoint = steps.At.Adjoint }
        }
        let next (index: int) =
            step (Context.part index context) roles >> Ask.map (Option.filter (fst >> _.At >> Iterate.isFinite))
        Epoch.walk count next back state.Steps

    /// The gain after an epoch. Above 1 it makes up for a Hessian that is too stiff, which only a clear drift shows.
    let private retuned (drift: float) (steps: SmallSteps) : float =
        let towards (wanted: float) =
            steps.Gain * Math.Clamp((drift / wanted) ** GainResponse, 1.0 - GainResponse, 1.0 + GainResponse)
        max
            (min 1.0 (towards WantedDrift))
            (if steps.LeaderHessian.IsSome && steps.Gain >= 1.0 then
                 min MostGain (towards StiffDrift)
             else
                 0.0)

    /// Reviews the mean of the latest epochs, of which the newest took so many evaluations; unless y has lost touch with x.
    let private reviewed
        (context: Context)
        (spent: float)
        (steps: SmallSteps, epoch: Epoch)
        (state: Averaging)
        : Ask<Averaging> =
        let scales, isLeading = state.Steps.Scales, context.Aim.IsMinimum && not state.IsWaiting
        let window =
            if state.IsWaiting then [ state.Epochs.Head ]
            elif isLeading then Epoch.window (Epoch.leaderDrift scales) state.Epochs
            else state.Epochs
        let mean =
            List.reduce Epoch.merge window
            |> Epoch.pinned scales.Bounds.OfY steps.FollowerHessian
            |> Iterate.confined context.Task scales
        let calmest = max state.Calmest (SmallSteps.harmless steps)
        let next = {
            state with
                Steps =
                    (if state.IsWaiting then
                         steps
                     else
                         { steps with Gain = retuned (Epoch.leaderDrift scales epoch) steps })
                Averaged = window.Length
                Calmest = if state.IsWaiting then state.Calmest else min state.Calmest steps.Decrement
        }
        if not state.IsWaiting && steps.Decrement > Astray * calmest then
            // The noise itself may be larger where x is going, so each return makes the next less likely.
            Done(Review.goBack true { next with Steps.Decrement = calmest; Calmest = Outlier * calmest })
        else
            Review.run
                context
                (Review.scenarios (ReviewShare * spent))
                (if isLeading then mean else { mean with Leader = steps.At.Leader })
                next

    /// Recalibration, an epoch and its review.
    let advance (context: Context) (previous: Averaging) : Ask<Averaging option> =
        attempt {
            let! state, recalibration = Recalibration.run (Context.part 0 context) previous |> Ask.counted |> surely
            let each = SmallSteps.cost state.Steps
            let affordable = int ((context.Left - float recalibration) * (1.0 - 2.0 * ReviewShare) / each)
            let wanted = max ShortestEpoch (int (EpochShare * float state.Steps.Clock))
            // A last epoch that the budget would cut short joins this one.
            let count = if affordable < wanted + wanted / 2 then max 1 affordable else wanted
            let! steps, epoch = walk (Context.part 1 context) count state
            let epochs =
                match state.Epochs with
                // The few steps that the end of the budget leaves would make a poor average by themselves.
                | last :: earlier when 2 * count < wanted -> Epoch.merge last epoch :: earlier
                | earlier -> List.truncate KeptEpochs (epoch :: earlier)
            let! next =
                reviewed (Context.part 2 context) (float count * each) (steps, epoch) { state with Epochs = epochs }
                |> surely
            let isWarm =
                float steps.Clock / steps.Stiffness >= WarmUp
                || context.Spent + float count * each > LongestWarmUp * (context.Spent + context.Left)
            return
                if state.IsWaiting && isWarm then
                    { next with IsWaiting = false; Epochs = []; Averaged = 0 }
                else
                    next
        }

namespace Zbo.Core

open System

/// Epochs of small steps, each reviewed: its average is tested against the best so far, and the steps are retuned.
[<RequireQualifiedAccess>]
module internal Walk =
    /// An epoch is this share of the steps so far, and so many at least.
    [<Literal>]
    let private EpochShare = 0.2

    [<Literal>]
    let private ShortestEpoch = 4

    /// With epochs that long, these hold the last three quarters of the steps.
    [<Literal>]
    let private KeptEpochs = 8

    /// The share of the evaluations that goes to testing averages.
    [<Literal>]
    let private ReviewShare = 0.1

    /// The drift at which x forgets its past within about a third of an epoch, and the range of the gain that seeks it.
    [<Literal>]
    let private WantedDrift = 0.5

    [<Literal>]
    let MostGain = 3.0

    /// A drift beyond this shows that the leader's Hessian is too stiff.
    [<Literal>]
    let private StiffDrift = 2.0

    /// How strongly one epoch's drift moves the gain, and the most that it does.
    [<Literal>]
    let private Response = 0.3

    /// x waits until the follower's steps add up to this many Newton steps, or have used this share of the budget.
    [<Literal>]
    let private WarmUp = 6.0

    [<Literal>]
    let private LongestWarmUp = 0.1

    /// After this many warm-ups x moves, even if y's error still shows in the leader's cost.
    [<Literal>]
    let private Impatience = 5.0

    /// One step of the follower and the adjoint, and then a hypergradient if `isMeasuring`, which x follows if `isLeading`.
    let private step
        (context: Context)
        (isMeasuring: bool, isLeading: bool)
        (state: SmallSteps)
        : Ask<(SmallSteps * Epoch) option> =
        let x, key = state.At.Leader, context.Key
        let inY = SmallSteps.sampling (Key.child 2 key)
        attempt {
            let! current, gradient = FollowerStep.observe (Context.part 3 context) inY state
            let slopes = Subproblem.unblocked current.Scales.Bounds.OfY current.At.Answer gradient.Slopes
            let decrement = Vec.dot slopes (Vec.divide slopes (Curvature.diagonal current.FollowerHessian))
            let usual = if current.Decrement > 0.0 then current.Decrement else decrement
            let! followed, mismatch =
                FollowerStep.follow (Key.child 0 key) inY gradient {
                    current with
                        Decrement = usual + SmallSteps.Recency * (min decrement (SmallSteps.Outlier * usual) - usual)
                }
            let at, how = followed.At, SmallSteps.sampling (Key.child 1 key)
            let stepped (next: SmallSteps) (slope: float[]) =
                { next with Clock = state.Clock + 1 }, Epoch.ofStep at slope gradient.Slopes mismatch
            // x waits while y is far further off than usual: a hypergradient from there would mislead.
            if
                not isMeasuring
                || (decrement > SmallSteps.Astray * usual && decrement > SmallSteps.harmless current)
            then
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
        let next (index: int) (steps: SmallSteps, epoch: Epoch option) =
            step (Context.part index context) roles steps
            |> Ask.map (function
                | Some(moved, own) when Iterate.isFinite moved.At ->
                    moved, Some(epoch |> Option.fold (fun _ sum -> Epoch.merge sum own) own)
                // The last step may have crossed a wall of failures, so half of the way to the answer is given back.
                | _ ->
                    let back (part: Iterate -> float[]) =
                        Vec.between (part steps.At) (part state.Best.Point) 0.5
                    { steps with At = { steps.At with Leader = back _.Leader; Answer = back _.Answer } }, epoch)
        Ask.repeat count next (state.Steps, None)
        |> Ask.map (fun (steps, epoch) -> epoch |> Option.map (fun found -> steps, found))

    /// The gain after an epoch. Above 1 it makes up for a Hessian that is too stiff, which only a clear drift shows.
    let private retuned (drift: float) (steps: SmallSteps) : float =
        let towards (wanted: float) =
            steps.Gain * Math.Clamp((drift / wanted) ** Response, 1.0 - Response, 1.0 + Response)
        max
            (min 1.0 (towards WantedDrift))
            (if steps.LeaderHessian.IsSome && steps.Gain >= 1.0 then
                 min MostGain (towards StiffDrift)
             else
                 0.0)

    /// Recalibration, an epoch and its review.
    let advance (context: Context) (previous: Averaging) : Ask<Averaging option> =
        attempt {
            let! state, recalibration = Recalibration.run (Context.part 0 context) previous |> Ask.counted |> surely
            let scales, each = state.Steps.Scales, SmallSteps.cost state.Steps
            let affordable = int (min 1e9 ((context.Left - float recalibration) * (1.0 - 2.0 * ReviewShare) / each))
            let wanted = max ShortestEpoch (int (EpochShare * float state.Steps.Clock))
            // A last epoch that the budget would cut short joins this one.
            let count = if affordable < wanted + wanted / 2 then max 1 affordable else wanted
            let! steps, epoch = walk (Context.part 1 context) count state
            let drift = Epoch.leaderDrift scales
            let epochs =
                match state.Epochs with
                // The few steps that the end of the budget leaves would make a poor average by themselves.
                | last :: earlier when 2 * count < wanted -> Epoch.merge last epoch :: earlier
                | earlier -> List.truncate KeptEpochs (epoch :: earlier)
            let window =
                if state.IsWaiting then [ epochs.Head ]
                elif context.Aim.IsMinimum then Epoch.window drift epochs
                else epochs
            let mean = (List.reduce Epoch.merge window).Mean
            let candidate =
                if state.IsWaiting || not context.Aim.IsMinimum then
                    { Iterate.confined context.Task scales mean with Leader = steps.At.Leader }
                else
                    Iterate.confined context.Task scales mean
            let gain = if state.IsWaiting then steps.Gain else retuned (drift epoch) steps
            let calmest = max state.Calmest (SmallSteps.harmless steps)
            let hasLostTouch = not state.IsWaiting && steps.Decrement > SmallSteps.Astray * calmest
            let next = {
                state with
                    Steps = { steps with Gain = gain }
                    Epochs = epochs
                    Averaged = window.Length
                    Calmest = if state.IsWaiting then state.Calmest else min state.Calmest steps.Decrement
            }
            let! reviewed =
                if hasLostTouch then
                    // The noise itself may be larger where x is going, so each return makes the next less likely.
                    let returned = {
                        next with
                            Steps = { next.Steps with Decrement = calmest }
                            Calmest = SmallSteps.Outlier * calmest
                    }
                    Done(Some(Review.goBack true returned))
                else
                    Review.run
                        (Context.part 2 context)
                        (Review.scenarios (ReviewShare * float count * each))
                        candidate
                        next
                    |> surely
            let newtonSteps = float steps.Clock / steps.Stiffness
            let isSettled =
                not (Sample.isClear (Values.corrections reviewed.Best.Values)) || newtonSteps >= Impatience * WarmUp
            let isWarm =
                (newtonSteps >= WarmUp && isSettled)
                || context.Spent + float count * each > LongestWarmUp * (context.Spent + context.Left)
            return
                if state.IsWaiting && isWarm then
                    { reviewed with IsWaiting = false; Epochs = []; Averaged = 0 }
                else
                    reviewed
        }

namespace Zbo.Core

open Zbo.Core.QuasiNewtonConstants

/// Where a solve stands.
type private Solving = {
    Left: int
    /// The reduction that the last step's model predicted, and whether the curvature leapt on that step.
    EarlierGain: float
    IsLeaping: bool
    /// The cost at the origin, or where the curvature last leapt: what came before says nothing of here.
    Height: float
    /// The scales have just been measured.
    IsSurveyed: bool
}

/// The follower's solver: projected quasi-Newton steps with a line search, on a model that is kept from one x to the next.
[<RequireQualifiedAccess>]
module internal FollowerSolver =
    /// The accuracy of a solve that nothing is known of yet.
    let firstAccuracy: Accuracy = { Share = FirstShare; Decrement = infinity; IsCentral = false }

    let private hasLeapt (before: FollowerState) (after: FollowerState) : bool =
        Array.exists2 (fun was now -> was > CurvatureLeap * now) before.Model.Diagonal after.Model.Diagonal

    /// A secant shows the mean curvature over its step. The diagonal's drift brings it to the step's end, unless that leapt.
    let private learn (before: FollowerState) (noiseGain: float) (after: FollowerState) : FollowerState =
        let step, mean =
            Vec.subtract after.Probed before.Probed, Vec.subtract after.Gradient.Slopes before.Gradient.Slopes
        let drift =
            if FollowerState.isCentral before.Gradient.Profile then
                Vec.subtract after.Model.Diagonal before.Model.Diagonal
            else
                Vec.zeros step.Length
        let change = Vec.addWeighted mean 0.5 drift step
        if
            hasLeapt before after
            || hasLeapt after before
            || abs (Vec.dot step change) < ClearSecant * noiseGain
        then
            after
        else
            {
                after with
                    Model = { after.Model with Hessian = Curvature.update step change after.Model.Hessian }
            }

    let private searchLine (follower: FollowerState) (step: float[]) : Ask<LinePoint<float[]> option> =
        let line = {
            Start = follower.Gradient.Value
            Slope = Vec.dot follower.Gradient.Slopes step
            Noise = sqrt 2.0 * FollowerState.noise follower
            // A trial costs one evaluation, where a gradient costs one for each variable.
            Worth = TrialWorth / float step.Length
            IsCheap = true
            Longest = infinity
        }
        LineSearch.search line () (fun () share ->
            let y = Box.advance follower.Scales.Bounds.OfY follower.Probed (Vec.scale share step)
            FollowerState.valueAt follower y
            |> Attempt.map (fun value -> value, y)
            |> Ask.map (fun found -> (), found))
        |> Ask.map snd

    /// The model's predicted reduction. Secants across a kink inflate the model, but no Hessian exceeds m times its diagonal.
    let private predicted (proposal: Proposal) (follower: FollowerState) : float =
        let slopes, steps = follower.Gradient.Slopes, Box.around follower.Probed follower.Scales.Bounds.OfY
        let byDiagonal =
            Box.clamp steps (Vec.divide slopes (Vec.scale -(float slopes.Length) follower.Model.Diagonal))
        max proposal.Gain (-Vec.dot slopes byDiagonal / 2.0)

    /// The predicted reduction at which a solve may end.
    let private tolerance (accuracy: Accuracy) (solving: Solving) (gain: float) (answer: FollowerState) : float =
        // While the curvature leaps from step to step, as on an exponential, a short step does not mean a near minimum.
        let share = if solving.IsLeaping then accuracy.Share * FirstShare else accuracy.Share
        // What the move from the origin is worth by the model, which the fall in the cost must bear out.
        let worth = Curvature.along answer.Model.Hessian (Vec.subtract answer.Y answer.Origin) / 2.0
        min
            accuracy.Decrement
            (share * share * min worth (2.0 * (max 0.0 (solving.Height - answer.Gradient.Value) + gain)))

    /// Whether the cost has fallen far below where its noise was measured.
    let private isNoiseStale (follower: FollowerState) : bool =
        let tested, value = follower.Scales.LowerScale.Noise.Height, follower.Gradient.Value
        abs tested > FollowerState.staleAfter follower.Scales * abs value
        && abs (tested - value) > 2.0 * ClearSecant * FollowerState.noise follower

    /// A better model for a follower whose step has failed, once the scales have been measured again.
    let private remodelled (context: Context) (fresh: FollowerState) : Ask<FollowerState option> =
        if 2.0 * FollowerState.price fresh < context.Left && not fresh.HasMetKink then
            FollowerState.withMeasuredHessian fresh
        else
            Done(Some { fresh with Model = FollowerModel.ofDiagonal fresh.X.Length fresh.Model.Diagonal })

    let rec private minimise
        (given: Context)
        (accuracy: Accuracy)
        (solving: Solving)
        (follower: FollowerState)
        : Ask<FollowerState option> =
        let proposal, context, isSurveyed =
            FollowerState.propose follower, Context.part solving.Left given, solving.IsSurveyed
        let answer, gain, noise =
            FollowerState.stepped proposal follower, predicted proposal follower, FollowerState.noise follower
        let noiseGain =
            FollowerState.noiseGain (Curvature.solver proposal.Free follower.Model.Hessian) follower.Gradient.Errors
        let left = if follower.HasMetKink then min solving.Left IterationsAfterKink else solving.Left
        let afresh (depth: Depth) (change: FollowerState -> Ask<FollowerState option>) =
            let next = {
                solving with
                    Left = left - 1
                    EarlierGain = infinity
                    IsLeaping = false
                    IsSurveyed = true
            }
            FollowerState.resurvey context depth answer
            |> Attempt.bind change
            |> Attempt.bind (minimise given accuracy next)
        let finish (standing: Standing) =
            if follower.HasMetKink && not isSurveyed then
                afresh Quick (Some >> Done)
            elif standing.IsSolved && not follower.HasMetKink then
                Done(Some { answer with Standing = Solved })
            else
                Done(
                    Some {
                        answer with
                            Y = follower.Probed
                            Standing = if follower.HasMetKink then OnKink else standing
                    }
                )
        let goOn (height: float) (next: FollowerState) =
            let isLeaping =
                (FollowerState.isCentral follower.Gradient.Profile && hasLeapt follower next)
                || (gain > Sample.noiseBound noise
                    && follower.Gradient.Value - height > CurvatureLeap * CurvatureLeap * gain)
            let from = if isLeaping then follower.Gradient.Value else solving.Height
            minimise
                given
                accuracy
                {
                    Left = left - 1
                    EarlierGain = gain
                    IsLeaping = isLeaping
                    Height = from
                    IsSurveyed = false
                }
                next
        let isBesideKink = follower.HasMetKink && isSurveyed && left > 0 && gain > 2.0 * noiseGain
        if Scales.hasRunOff context.Task follower.Probed then
            Done(Some { follower with Y = follower.Origin; Standing = Unbounded })
        elif gain <= tolerance accuracy solving gain answer && not isBesideKink then
            finish Solved
        elif gain <= 2.0 * noiseGain || (gain <= Sample.noiseBound noise && gain > solving.EarlierGain / 2.0) then
            if isNoiseStale follower && not isSurveyed then
                afresh Quick (Some >> Done)
            else
                finish Solved
        elif left <= 0 then
            if isSurveyed then finish Unsolved else afresh (Thorough 1) (Some >> Done)
        else
            searchLine follower proposal.Step
            |> Ask.bind (function
                | Some trial ->
                    FollowerState.observe context accuracy (trial.Found, trial.Height) answer
                    |> Attempt.map (learn follower noiseGain)
                    |> Attempt.bind (
                        if solving.EarlierGain < infinity then FollowerState.payRent context else Some >> Done
                    )
                    |> Attempt.bind (goOn trial.Height)
                | None when isSurveyed ->
                    finish (if gain <= ClearSecant * max noiseGain noise then Solved else Unsolved)
                | None -> afresh (Thorough 1) (remodelled context))

    /// Iterates from a measured point. `origin` is where y was before x moved. An answer of the caller's solver stays as it is.
    let iterate
        (context: Context)
        (accuracy: Accuracy)
        (origin: float[])
        (first: FollowerState)
        : Ask<FollowerState option> =
        if OwnSolver.isGiven context then
            let standing = if first.HasMetKink then OnKink else Solved
            Done(
                Some {
                    first with
                        Y = first.Probed
                        Origin = origin
                        Free = (FollowerState.propose first).Free
                        Standing = standing
                }
            )
        else
            let solving = {
                Left = MostIterations + 2 * origin.Length
                EarlierGain = infinity
                IsLeaping = false
                Height =
                    first.Gradient.Value + Curvature.along first.Model.Hessian (Vec.subtract first.Probed origin) / 2.0
                IsSurveyed = false
            }
            minimise context accuracy solving { first with Origin = origin }

    /// Tests an answer that may lie beside kinks, where the model's curvature is inflated and any step looks final.
    /// Radii that fit between the kinks show the true slopes, and if solving from those never ends, kinks are the cause.
    let recheck (context: Context) (accuracy: Accuracy) (first: FollowerState) : Ask<FollowerState option> =
        let rec from (left: int) (follower: FollowerState) =
            attempt {
                let! surveyed = FollowerState.resurvey (Context.part left context) (Thorough 1) follower
                let! solved = iterate (Context.part -left context) accuracy follower.Origin surveyed
                let hasNarrowed =
                    Array.exists2
                        (fun now was -> KinkNarrowing * now < was)
                        (Scales.radii Lower InY solved.Scales)
                        (Scales.radii Lower InY first.Scales)
                if solved.Standing.IsSolved && solved.Probed = surveyed.Probed then
                    return solved
                elif solved.Standing.IsSolved && left > 0 then
                    return! from (left - 1) solved
                elif solved.Standing.IsUnbounded || solved.Standing.IsOnKink then
                    return solved
                else
                    return { solved with Standing = if hasNarrowed || first.HasMetKink then OnKink else Unsolved }
            }
        from MostRechecks first

    /// Solves from another y, at the same x.
    let restart
        (context: Context)
        (accuracy: Accuracy)
        (y: float[], value: float)
        (follower: FollowerState)
        : Ask<FollowerState option> =
        FollowerState.observe context accuracy (y, value) {
            follower with
                Model = { follower.Model with IsDrifting = true; IsPredicting = false }
        }
        |> Attempt.bind (iterate context accuracy follower.Y)

    /// What the model expects at another x.
    let predict (x: float[]) (follower: FollowerState) : FollowerState =
        let slopes =
            Vec.add follower.Gradient.Slopes (FollowerModel.force follower.Model (Vec.subtract x follower.X))
        let moved = { follower with X = x; Gradient = { follower.Gradient with Slopes = slopes } }
        FollowerState.stepped (FollowerState.propose moved) moved

    /// Tests a prediction by the slope along one random direction, which the model weighs towards its soft side.
    let isPredicted (context: Context) (expected: FollowerState) : Ask<bool> =
        let scales, model, y = expected.Scales, expected.Model, expected.Y
        let pushed = Vec.multiply (Sample.signs y.Length context.Key) (Array.map sqrt model.Diagonal)
        let direction = Curvature.solver expected.Free model.Hessian pushed
        let move = Vec.subtract y expected.Probed
        let slope = Vec.dot direction (Vec.add expected.Gradient.Slopes (Curvature.times model.Hessian move))
        let allowed =
            PredictionTolerance
            * sqrt (Curvature.along model.Hessian direction * Curvature.along model.Hessian move / float y.Length)
        let difference = Gradient.difference scales 1.0 y direction
        let judge (values: float[]) =
            let weights = Array.map fst difference
            abs (Vec.dot weights values - slope)
            <= allowed + Sample.significant * Vec.norm weights * Scales.noise Lower (Vec.largest values) scales
        Surface.at Lower [| scales.Seed |] difference.Length (fun k -> expected.X, snd difference[k])
        |> Ask.map judge

    /// Whether the cost has risen so far that its rounding exceeds all that it was before. A y that is left far behind,
    /// on a cost that saturates, shows no slope there and only seems solved.
    let private isSwamped (before: FollowerState) (after: FollowerState) : bool =
        let cost = before.Scales.LowerScale
        cost.Span > 0.0
        && cost.Noise.Precision * abs after.Gradient.Value > max cost.Span (abs before.Gradient.Value)

    /// The answer to another x. A model that keeps predicting gives it for two evaluations.
    let respond
        (context: Context)
        (accuracy: Accuracy)
        (x: float[])
        (follower: FollowerState)
        : Ask<FollowerState option> =
        let expected = predict x follower
        let learnt (solved: FollowerState) =
            let step, response = Vec.subtract x follower.X, Vec.subtract solved.Y follower.Y
            {
                solved with
                    Model = FollowerModel.learnResponse solved.Scales.XLengths step response solved.Model
                    Standing =
                        if solved.Standing.IsSolved && isSwamped follower solved && not (OwnSolver.isGiven context) then
                            Unsolved
                        else
                            solved.Standing
            }
        ask {
            let! isRight = if follower.Model.IsPredicting then isPredicted context expected else Done false
            if isRight then
                return Some expected
            else
                let! starts =
                    if OwnSolver.isGiven context then
                        OwnSolver.respond follower.Scales.Seed x follower.Y |> Ask.map Option.toArray
                    else
                        Done(Array.distinct [| expected.Y; follower.Y |])
                let! values = Surface.at Lower [| follower.Scales.Seed |] starts.Length (fun k -> x, starts[k])
                match Array.zip starts values |> Array.filter (snd >> System.Double.IsFinite) with
                | [||] -> return None
                | usable ->
                    return!
                        FollowerState.observe context accuracy (Array.minBy snd usable) {
                            expected with
                                Model = { expected.Model with IsPredicting = false }
                                HasMetKink = false
                        }
                        |> Attempt.bind (iterate context accuracy follower.Y)
                        |> Attempt.map learnt
        }

namespace Zbo.Core

/// The follower's solver: projected quasi-Newton steps with a line search, on a model that is kept from one x to the next.
[<RequireQualifiedAccess>]
module internal FollowerSolver =
    /// The iterations of one solve, beyond two for each variable, and those allowed after a kink has shown.
    [<Literal>]
    let private MostIterations = 100

    [<Literal>]
    let private IterationsAfterKink = 20

    /// One scenario of many is not worth more iterations than this.
    [<Literal>]
    let private IterationsOnScenario = 30

    /// A curvature that falls by this factor in one step has leapt, as on an exponential.
    [<Literal>]
    let private Leap = 2.5

    /// With one variable, a further trial on the line must be predicted to add this share of the gain in hand.
    [<Literal>]
    let private TrialWorth = 0.02

    /// A line search that changes the step by this share shows that the curvature has drifted.
    [<Literal>]
    let private StepMismatch = 0.3

    /// Radii that a survey narrows by this factor had reached across something.
    [<Literal>]
    let private Narrowing = 3.0

    /// The accuracy of a solve that nothing is known of yet.
    let firstAccuracy: Accuracy = { Share = 1e-2; Decrement = infinity; IsCentral = false }

    let private hasLeapt (before: FollowerState) (after: FollowerState) : bool =
        Array.exists2 (fun was now -> was > Leap * now) before.Model.Diagonal after.Model.Diagonal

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
            || abs (Vec.dot step change) < FollowerState.ClearSecant * noiseGain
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
            Shortest = 0.0
            Longest = infinity
        }
        LineSearch.search line () (fun () share ->
            let y = Box.advance follower.Scales.Bounds.OfY follower.Probed (Vec.scale share step)
            FollowerState.valueAt follower y
            |> Attempt.map (fun value -> value, y)
            |> Ask.map (fun found -> (), found))
        |> Ask.map snd

    let private minimise
        (context: Context)
        (accuracy: Accuracy)
        (origin: float[])
        (first: FollowerState)
        : Ask<FollowerState option> =
        // `height` is the cost at the origin, or where the curvature last leapt: what came before says nothing of here.
        let rec from
            (left: int)
            (earlierGain: float, isLeaping: bool, height: float)
            (isSurveyed: bool)
            (follower: FollowerState)
            =
            let proposal, context = FollowerState.propose follower, Context.part left context
            let answer = FollowerState.stepped proposal follower
            let noiseGain =
                FollowerState.noiseGain (Curvature.solver proposal.Free follower.Model.Hessian) follower.Gradient.Errors
            // Secants across a kink inflate the model, but no Hessian exceeds m times its diagonal.
            let byDiagonal =
                let steps = Box.around follower.Probed follower.Scales.Bounds.OfY
                -Vec.dot
                    follower.Gradient.Slopes
                    (Box.clamp
                        steps
                        (Vec.divide
                            follower.Gradient.Slopes
                            (Vec.scale -(float answer.Y.Length) follower.Model.Diagonal)))
                / 2.0
            let gain = max proposal.Gain byDiagonal
            // While the curvature leaps from step to step, as on an exponential, a short step does not mean a near minimum.
            let share = if isLeaping then accuracy.Share / 100.0 else accuracy.Share
            // What the move from the origin is worth by the model, which the fall in the cost must bear out.
            let worth =
                min
                    (Curvature.along follower.Model.Hessian (Vec.subtract answer.Y origin) / 2.0)
                    (2.0 * (max 0.0 (height - follower.Gradient.Value) + gain))
            let tolerance = min accuracy.Decrement (share * share * worth)
            let isHidden = gain <= Sample.noiseBound (FollowerState.noise follower)
            let isNoiseLimited = gain <= 2.0 * noiseGain || (isHidden && gain > earlierGain / 2.0)
            let tested = follower.Scales.LowerScale.Noise.Height
            let isNoiseStale =
                abs tested > FollowerState.staleAfter follower.Scales * abs follower.Gradient.Value
                && abs (tested - follower.Gradient.Value) > 1e2 * FollowerState.noise follower
            let left = if follower.HasMetKink then min left IterationsAfterKink else left
            let afresh (depth: Depth) =
                FollowerState.resurvey context depth answer
                |> Attempt.bind (from (left - 1) (infinity, false, height) true)
            let finish (standing: Standing) =
                if follower.HasMetKink && not isSurveyed then
                    afresh Quick
                elif follower.HasMetKink then
                    Done(Some { answer with Y = follower.Probed; Standing = OnKink })
                elif standing.IsSolved then
                    Done(Some { answer with Standing = Solved })
                else
                    Done(Some { answer with Y = follower.Probed; Standing = standing })
            if Scales.hasRunOff context.Task follower.Probed then
                Done(Some { follower with Y = origin; Standing = Unbounded })
            elif gain <= tolerance && not (follower.HasMetKink && isSurveyed && left > 0 && gain > 2.0 * noiseGain) then
                finish Solved
            elif isNoiseLimited then
                if isNoiseStale && not isSurveyed then afresh Quick else finish Solved
            elif left <= 0 then
                if isSurveyed then finish Unsolved else afresh (Thorough 1)
            else
                ask {
                    match! searchLine follower proposal.Step with
                    | Some trial ->
                        let isMismatch = abs (trial.Share - 1.0) > StepMismatch
                        let expecting = {
                            answer with
                                Model = { answer.Model with IsDrifting = answer.Model.IsDrifting || isMismatch }
                        }
                        return!
                            FollowerState.observe context accuracy (trial.Found, trial.Height) expecting
                            |> Attempt.map (learn follower noiseGain)
                            |> Attempt.bind (if earlierGain < infinity then FollowerState.payRent context else Some >> Done)
                            |> Attempt.bind (fun next ->
                                let isLeaping =
                                    (FollowerState.isCentral follower.Gradient.Profile && hasLeapt follower next)
                                    || (not isHidden && follower.Gradient.Value - trial.Height > Leap * Leap * gain)
                                from
                                    (left - 1)
                                    (gain, isLeaping, (if isLeaping then follower.Gradient.Value else height))
                                    false
                                    next)
                    | None when isSurveyed ->
                        return!
                            finish (
                                if gain <= FollowerState.ClearSecant * max noiseGain (FollowerState.noise follower) then
                                    Solved
                                else
                                    Unsolved
                            )
                    | None ->
                        let retry (fresh: FollowerState) =
                            if 2.0 * FollowerState.price fresh < context.Left && not fresh.HasMetKink then
                                FollowerState.withMeasuredHessian fresh
                            else
                                Done(
                                    Some {
                                        fresh with
                                            Model = FollowerModel.ofDiagonal fresh.X.Length fresh.Model.Diagonal
                                    }
                                )
                        return!
                            FollowerState.resurvey context (Thorough 1) answer
                            |> Attempt.bind retry
                            |> Attempt.bind (from (left - 1) (infinity, false, height) true)
                }
        from
            (if first.Scales.LowerScale.Noise.Source.IsSeeded then
                 IterationsOnScenario
             else
                 MostIterations + 2 * origin.Length)
            (infinity,
             false,
             first.Gradient.Value + Curvature.along first.Model.Hessian (Vec.subtract first.Probed origin) / 2.0)
            false
            { first with Origin = origin }

    /// Iterates from a measured point. `origin` is where y was before x moved. An answer of the caller's solver stays as it is.
    let iterate (context: Context) (accuracy: Accuracy) (origin: float[]) (first: FollowerState) : Ask<FollowerState option> =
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
            minimise context accuracy origin first

    /// The times that a doubtful answer is surveyed and solved further.
    [<Literal>]
    let private MostRechecks = 2

    /// Tests an answer that may lie beside kinks, where the model's curvature is inflated and any step looks final.
    /// Radii that fit between the kinks show the true slopes, and if solving from those never ends, kinks are the cause.
    let recheck (context: Context) (accuracy: Accuracy) (first: FollowerState) : Ask<FollowerState option> =
        let rec from (left: int) (follower: FollowerState) =
            attempt {
                let! surveyed = FollowerState.resurvey (Context.part left context) (Thorough 1) follower
                let! solved = iterate (Context.part -left context) accuracy follower.Origin surveyed
                let hasNarrowed =
                    Array.exists2
                        (fun now was -> Narrowing * now < was)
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

    /// A prediction is believed if its error is this share of the move, at most.
    [<Literal>]
    let private PredictionTolerance = 1e-2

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
    let respond (context: Context) (accuracy: Accuracy) (x: float[]) (follower: FollowerState) : Ask<FollowerState option> =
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

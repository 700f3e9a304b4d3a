namespace Zbo.Core

open Zbo.Core.QuasiNewtonConstants

/// The first iteration: the scales, the follower's first answer, and the choice of step.
[<RequireQualifiedAccess>]
module internal Start =
    /// The evaluations that a whole hypergradient takes, with one gradient for the follower.
    let hypergradientCost (problem: Problem) : float =
        float (3 * problem.StartX.Length + 4 * problem.StartY.Length)

    /// Small steps from where a descent has come to.
    let averaging (context: Context) (descent: Descent) : Averaging =
        let follower = descent.Follower
        let leader =
            descent.Local.Curvature
            |> Option.filter (fun _ -> descent.Local.Secants > 0)
            |> Option.bind Curvature.toFull
        let at = { Leader = follower.X; Answer = follower.Y; Adjoint = descent.Adjoint.Weights }
        let steps = SmallSteps.start follower.Scales (follower.Model.Hessian, leader) at
        let first =
            descent.First
            |> Option.fold (fun _ (y, w) -> { Leader = context.Task.StartX; Answer = y; Adjoint = w }) at
        Averaging.start context first steps (descent.Psi, descent.Fallen) follower.HasMetKink

    /// Whether fresh scenarios find at least half of the gain that the fixed one did. A batch with fewer rows than the
    /// follower has variables fails this, and its answer would mislead.
    let private isGeneral (key: Key) (first: FollowerState) (solved: FollowerState) : Ask<bool> =
        let gain (seeds: int[]) =
            Surface.at Lower seeds 2 (fun k -> first.X, (if k = 0 then first.Y else solved.Y))
            |> Ask.map (fun g -> g[0] - g[1])
        if not first.Scales.LowerScale.Noise.Source.IsSeeded then
            Done true
        elif solved.Standing.IsOnKink || solved.Standing.IsUnbounded then
            Done false
        else
            Ask.both (gain (Key.seeds AnswerJudges key)) (gain [| first.Scales.Seed |])
            |> Ask.map (fun (fresh, own) -> fresh >= own / 2.0)

    /// Has the referee poll a solved follower along some variables, and solves again from whatever is lower.
    let rec private escape
        (context: Context)
        (left: int)
        (choose: FollowerState -> int[])
        (follower: FollowerState)
        : Ask<FollowerState option> =
        let scales = follower.Scales
        let basePoint = BasePoint.ofScales Layout.plain scales (follower.X, follower.Y)
        if left > 0 && follower.Standing.IsSolved && not (OwnSolver.isGiven context) then
            FollowerPoll.run
                context
                basePoint
                (Candidate.ofScales scales Lower, [||])
                [| scales.Seed |]
                (FollowerState.moves (choose follower) follower)
            |> Ask.bind (function
                | LowerAt(y, cost) ->
                    FollowerSolver.restart (Context.part left context) FollowerSolver.firstAccuracy (y, cost) follower
                    |> Attempt.bind (escape context (left - 1) choose)
                | _ -> Done(Some follower))
        else
            Done(Some follower)

    /// The follower's first answer. Only variables that show no upward curvature are polled.
    let private solve (context: Context) (first: FollowerState) : Ask<FollowerState option> =
        let accuracy = FollowerSolver.firstAccuracy
        let doubtful (follower: FollowerState) =
            let noise = Scales.noise Lower follower.Gradient.Value follower.Scales
            let isHeld (j: int) =
                not follower.Free[j] && abs follower.Gradient.Slopes[j] > ClearSecant * follower.Gradient.Errors[j]
            follower.Gradient.Profile.Parabolas
            |> Array.mapi (fun j parabola ->
                not (isHeld j)
                && parabola.Curvature * parabola.Near ** 2.0 <
                    Sample.significant * Parabola.secondDifferenceNoise * noise)
            |> Dense.indicesOf
        attempt {
            let! solved, spent =
                FollowerSolver.iterate (Context.part 0 context) accuracy first.Y first |> Attempt.counted
            let hasStiffened =
                Array.exists2 (fun now was -> now > Stiffening * was) solved.Model.Diagonal first.Model.Diagonal
            let isDoubtful =
                first.HasMetKink
                || spent > LongSolve * float first.Y.Length
                || (hasStiffened && Scales.isSmooth Lower solved.Scales)
            let! current =
                if
                    solved.Standing.IsUnbounded
                    || solved.Standing.IsOnKink
                    || (isDoubtful && Scales.isRandom solved.Scales)
                then
                    Done(Some solved)
                elif isDoubtful then
                    FollowerSolver.recheck (Context.part 1 context) accuracy {
                        solved with
                            HasMetKink = first.HasMetKink
                    }
                elif FollowerState.isCentral solved.Gradient.Profile then
                    Done(Some solved)
                else
                    // Central differences at the answer bring the scales up to date.
                    FollowerState.observe
                        (Context.part 1 context)
                        { accuracy with IsCentral = true }
                        (solved.Probed, solved.Gradient.Value)
                        solved
                    |> Attempt.bind (FollowerSolver.iterate (Context.part 2 context) accuracy first.Y)
            return! escape (Context.part 3 context) MostEscapes doubtful current
        }

    /// The answer, if fresh scenarios bear it out.
    let private solveGenerally (context: Context) (first: FollowerState) : Ask<FollowerState option> =
        attempt {
            let! solved = solve (Context.part 4 context) first
            let! isGeneral = isGeneral (Key.child 2 context.Key) first solved |> surely
            return
                if isGeneral || solved.Standing.IsUnbounded || OwnSolver.isGiven context then
                    solved
                else
                    first
        }

    /// A quadratic follower's whole model, and the answer that it gives. None if that answer does not bear it out.
    let private modelled (context: Context) (first: FollowerState) : Ask<FollowerState option> =
        attempt {
            let! curved = FollowerState.measureHessian true first
            let! cross = FollowerModel.quadraticCross curved.Scales (first.X, first.Probed) curved.Gradient.Profile
            let! isRight = FollowerSolver.isPredicted context curved |> surely
            let solve = Curvature.solver (Array.create first.Y.Length true) curved.Model.Hessian
            let responses = cross |> Array.map (fun push -> Vec.dot push (solve push))
            let solved = {
                curved with
                    Scales = Survey.fromResponses context first.X responses curved.Scales
                    Model = { curved.Model with Cross = cross; IsPredicting = true; IsDrifting = false }
                    Standing = Solved
            }
            return!
                Done(
                    if isRight && curved.Model.IsConvex && curved.Model.Flats.IsEmpty then
                        Some solved
                    else
                        None
                )
        }

    /// The leader's scales at the follower's answer. Beside a quadratic follower, sharp values need no more than their noise.
    let private complete
        (context: Context)
        (isAffordable: bool)
        (psi: float)
        (follower: FollowerState)
        : Ask<FollowerState option> =
        let point = follower.X, follower.Y
        attempt {
            let! retested = Survey.noise context Upper Quick point follower.Scales |> surely
            let isKnown =
                follower.Model.IsPredicting
                && (Scales.isSmooth Upper retested
                    || retested.UpperScale.TestedSecondDifference >
                        ClearLine * Scales.noise Upper retested.UpperScale.Noise.Height retested)
            let! scales =
                if context.Aim.IsResponse || isKnown || not isAffordable then
                    Done(Some retested)
                else
                    Survey.leader context Quick (follower.X, follower.Y, Some psi) retested
            return { follower with Scales = scales }
        }

    let private smallSteps
        (context: Context)
        (scales: Scales)
        (hessian: Curvature)
        (y: float[])
        (psi: float, hasMetKink: bool)
        : Choice<Descent, Averaging> =
        let at = { Leader = context.Task.StartX; Answer = y; Adjoint = Vec.zeros y.Length }
        Choice2Of2(Averaging.start context at (SmallSteps.start scales (hessian, None) at) (psi, 0.0) hasMetKink)

    /// A descent where one can be had, and else small steps. The scales have the follower's noise. None if the black box failed where it was needed.
    let search (context: Context) (lower: float) (guessed: Scales) : Ask<Choice<Descent, Averaging> option> =
        let problem = context.Task
        let x, y = problem.StartX, problem.StartY
        let price = float (x.Length * y.Length) + Differences.hessianCost false y.Length
        let isModelAffordable =
            y.Length <= Dense.Limit
            && price <= min (context.Left / ModelParts) (ModelWorth * hypergradientCost problem)
        attempt {
            let! first = FollowerState.start (Context.part 1 context) (x, y, lower) guessed
            let! isQuadratic =
                if isModelAffordable && context.Aim.IsMinimum && not (OwnSolver.isGiven context) then
                    FollowerModel.isQuadratic first.Scales (x, y) (Key.child 3 context.Key) |> surely
                else
                    Done(Some false)
            let! model = surely (if isQuadratic then modelled (Context.part 6 context) first else Done None)
            let! follower =
                match model with
                | Some solved ->
                    isGeneral (Key.child 2 context.Key) first solved
                    |> Ask.map (fun isGeneral -> Some(if isGeneral then solved else first))
                | None -> solveGenerally context first
            let isNoisy =
                NoiseTest.isRandom first.Scales.LowerScale.Noise
                && not (follower.Standing.IsUnbounded || OwnSolver.isGiven context)
            let isUsable = follower.Standing.IsSolved
            // With many variables a survey could take all that a first step needs. The checks make their own.
            let isSurveyAffordable =
                SurveyCost * float x.Length < context.Left / SurveyParts || (isUsable && x.Length <= AlwaysSurveyed)
            let! psi = Surface.value Upper [| guessed.Seed |] x follower.Y
            let! completed =
                complete (Context.part 5 context) ((isUsable || isNoisy) && isSurveyAffordable) psi follower
            if isNoisy && not isUsable then
                return
                    smallSteps
                        context
                        completed.Scales
                        (Limited(completed.Model.Diagonal, []))
                        completed.Y
                        (psi, first.HasMetKink)
            else
                let descent = { TrustRegion.start completed psi with Fallen = context.Fallen }
                // Beside a solve, values are cheap, and a close adjoint saves solves.
                return
                    Choice1Of2(
                        if OwnSolver.isGiven context then
                            { descent with Accuracy = TrustRegion.close }
                        else
                            descent
                    )
        }

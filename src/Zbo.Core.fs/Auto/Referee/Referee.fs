namespace Zbo.Core

/// A claim that the polls have not refuted, with all that stands against it, and the variables that have no effect.
type internal Examined = {
    Claim: Claim
    Idle: int[]
    /// The follower's cost at the answer, if its poll has paid for that.
    PolledCost: float option
} with

    static member Unpolled(claim: Claim) : Examined = { Claim = claim; Idle = [||]; PolledCost = None }

/// The only code that says why a run of Auto has ended, or gives its value, its interval or a warning. It can only
/// veto: in a narrow valley every polled direction rises, so "converged" needs the search's predicted gap as well.
[<RequireQualifiedAccess>]
module internal Referee =
    /// The fresh scenarios on which polls compare random values, at least.
    [<Literal>]
    let private PollScenarios = 12

    /// The most evaluations that a verdict's measurement takes.
    [<Literal>]
    let private MostMeasured = 2400.0

    /// A target is reached once ψ is this many margins short of it, which is about the z-test's threshold.
    [<Literal>]
    let private Margins = 1.5

    let private tolerance (context: Context) (candidate: Candidate) : float =
        let exact = if OwnSolver.isGiven context then Tolerance.BySolves else Tolerance.Exact
        Tolerance.gap context exact (Candidate.isRandom candidate) candidate.Fall

    /// Whether the predicted gap is within the tolerance or what noise hides, and noise hides little.
    let private isSupported (context: Context) (claim: Claim) (bySolver: float) (candidate: Candidate) : bool =
        let terms =
            if Candidate.isRandom candidate then
                [||]
            else
                candidate.Correction 1.0 (snd candidate.BasePoint.Centre)
        let noiseBound =
            2.0
            * Sample.significant
            * Observed.noise candidate.Hints terms candidate.Described.Answer.UpperValue
        let hidden =
            max claim.Hidden (if Candidate.isRandom candidate then 0.0 else noiseBound / sqrt claim.Averages)
        let allowed = max (tolerance context candidate) hidden
        let isExact =
            [ Upper; Lower ]
            |> List.forall (fun level -> let own = (candidate.Hints level).Assumed in not (own.IsRough || own.IsRandom))
        let isResolved =
            max hidden bySolver <= Tolerance.underNoise context candidate.Fall
            || (isExact && bySolver <= allowed)
        claim.PredictedGap
        |> Option.exists (fun gap -> not context.Aim.IsMinimum || (gap <= allowed && isResolved))

    /// Polls y and then x around a stopped search's answer. A better point goes back to the search, if `mayRefute`.
    let examine
        (context: Context)
        (mayRefute: bool)
        (claim: Claim)
        (moves: Moves)
        (candidate: Candidate)
        : Ask<Result<Examined, Witness>> =
        let basePoint, lower, hasSolver = candidate.BasePoint, candidate.Hints Lower, OwnSolver.isGiven context
        let seeds (isRandom: bool) =
            if isRandom then
                Key.seeds (max PollScenarios candidate.MeanOf) (Key.child 0 context.Key)
            else
                [| basePoint.OwnSeed |]
        let doubted (idle: int[]) (more: Obstacle list) =
            let unconfirmed = if isSupported context claim 0.0 candidate then [] else [ Unconfirmed ]
            Ok {
                Claim = { claim with Obstacles = List.distinct (claim.Obstacles @ more @ unconfirmed) }
                Idle = idle
                PolledCost = None
            }
        let pollsX =
            context.Aim.IsMinimum && claim.Obstacles |> List.forall (fun one -> one.IsTies || one.IsFailures)
        let isWorthPolling (obstacle: Obstacle) =
            match obstacle with
            | Noisy -> hasSolver
            | Unanswered Unbounded
            | Runaway
            | Binding -> false
            | _ -> true
        let inX (doubts: Obstacle list) =
            let slack = max (tolerance context candidate) claim.Hidden
            if pollsX then
                LeaderPoll.run (Context.part 2 context) slack (seeds (Candidate.isRandom candidate)) candidate moves
                |> Ask.map (function
                    | LowerPair pair when mayRefute -> Error(BetterPair pair)
                    | Unresolved when mayRefute -> Error TooFewScenarios
                    | LowerPair _
                    | Unresolved -> doubted [||] (Unconfirmed :: doubts)
                    | Unrisen when candidate.IsFeasible -> doubted [||] (Plateau :: doubts)
                    | Risen idle when candidate.IsFeasible -> doubted idle doubts
                    | _ -> doubted [||] doubts)
            else
                Done(doubted [||] doubts)
        match moves.InY with
        | Some inY when List.forall isWorthPolling claim.Obstacles ->
            FollowerPoll.run
                (Context.part 1 context)
                basePoint
                (lower, moves.Penalties Lower)
                (seeds lower.Assumed.IsRandom)
                inY
            |> Ask.bind (function
                | LowerAt _
                | Bottomless when hasSolver -> Done(doubted [||] [ SolverAtOdds ])
                | Bottomless -> Done(doubted [||] [ Unanswered Unbounded ])
                | LowerAt(y, cost) when mayRefute -> Done(Error(BetterY(y, cost)))
                | LowerAt _ when claim.Obstacles |> List.exists _.IsUnanswered -> Done(doubted [||] [])
                | LowerAt _ -> Done(doubted [||] [ Saddle ])
                | Least cost -> inX [] |> Ask.map (Result.map (fun own -> { own with PolledCost = cost }))
                // Rough random values hide any slight rise.
                | _ when lower.Assumed.IsRandom && lower.Assumed.IsRough -> inX []
                | FlatEverywhere -> inX [ Ties ]
                | FlatSomewhere when not inY.ResolvesTies -> inX [ Ties ]
                | _ -> inX [])
        | _ -> inX []

    let private warningOf (obstacle: Obstacle) : Warning option =
        match obstacle with
        | Unanswered Unsolved -> Some Warning.FollowerUnsolved
        | Unanswered OnKink -> Some Warning.FollowerKinked
        | Unanswered Unbounded -> Some Warning.FollowerUnbounded
        | Ties -> Some Warning.FollowerFlat
        | Saddle -> Some Warning.FollowerNotConvex
        | Plateau -> Some Warning.LeaderFlat
        | Failures
        | Unstarted -> Some Warning.FailuresNearby
        | SolverAtOdds -> Some Warning.SolverDisagrees
        | _ -> None

    /// The evidence for the start, if the answer has proved worse than that.
    let private backToStart (evidence: Evidence) : Evidence option =
        match evidence.AtAnswer, evidence.AtFirst, evidence.Measured.First with
        | Some answer, Some first, Some((x, y), _) when Interval.isAboveStart answer.Values first.Values ->
            let own = evidence.Measured
            let start = Assessment.bare { X = x; Y = y; UpperValue = nan; Stationarity = None }
            let hints (level: Level) = { own.Hints level with Multipliers = None }
            let candidate =
                Candidate.bare { own.BasePoint with Centre = x, y } hints {
                    start with
                        Strategy = own.Described.Strategy
                }
            Some {
                evidence with
                    Measured = { candidate with Notes = own.Notes }
                    AtAnswer = Some first
                    LowerValue = None
            }
        | _ -> None

    /// An x that is held is never moved, so nothing is known of the slope of ψ.
    let private withoutUnmeasured (context: Context) (assessed: Assessment) : Assessment =
        if Problem.isHeld context.Task then
            {
                assessed with
                    Answer = { assessed.Answer with Stationarity = None }
                    Hypergradient = None
                    HypergradientError = None
            }
        else
            assessed

    /// The report for a reason, which gives way to "infeasible"; and whether any constraint is broken.
    let private report
        (context: Context)
        (mayEvaluate: bool)
        (reason: Stop)
        (examined: Examined)
        (evidence: Evidence)
        : Ask<Report * bool> =
        Feasibility.check context mayEvaluate evidence
        |> Ask.map (fun (constraints, isBroken, isFar) ->
            let isInfeasible = isFar && not (reason.IsFailed || reason.IsDiverged)
            let stated = Interval.state evidence |> withoutUnmeasured context
            let assessed = {
                stated with
                    NoiseFound = Interval.noise evidence
                    Parameters =
                        stated.Parameters
                        @ [
                            if evidence.SeedsTried > 0 then
                                "SeedsTried", float evidence.SeedsTried
                        ]
                    Warnings =
                        List.distinct [
                            yield! List.choose warningOf (examined.Claim.Obstacles @ evidence.Measured.Notes)
                            if examined.Idle.Length > 0 then
                                Warning.LeaderFlat
                            if isBroken && not isInfeasible then
                                Warning.Infeasible
                        ]
            }
            {
                Reason = (if isInfeasible then Stop.Infeasible else reason)
                Assessed = assessed
                Found =
                    Findings.Nothing.With(
                        constraints = constraints,
                        idle = List.ofArray examined.Idle,
                        measured = evidence.LowerValue,
                        prices =
                            (if reason.IsFailed || isBroken then
                                 []
                             else
                                 Feasibility.boundPrices context evidence.Measured),
                        modelled = evidence.Measured.Slices
                    )
                RandomLevels = [
                    yield!
                        [ Upper; Lower ] |> List.filter (fun level -> (evidence.Measured.Hints level).Assumed.IsRandom)
                    if evidence.Measured.IsSolverRandom then
                        Respond
                ]
                Correction = lazy (evidence.Measured.Correction 1.0 (snd evidence.Measured.BasePoint.Centre))
            },
            isBroken)

    /// The evaluations that sizing the constraints' slopes takes at most.
    let private forSlopes (context: Context) (allowed: int) : int =
        if Layout.hasConstraints context.Layout && allowed >= 24 then 8 else 0

    /// Measures the answer of a run that a limit ends, or that may have reached its target, within some evaluations.
    let assess (context: Context) (occasion: Occasion) (allowed: int) (candidate: Candidate) : Ask<Report> =
        ask {
            let! measured =
                Evidence.take context (allowed - forSlopes context allowed, Evidence.seedsFor infinity) None candidate
            let reason =
                match occasion with
                | Ending stop -> stop
                | Looking -> Stop.Failed
                | Aiming _ -> Stop.EvaluationLimit
            let! found, isBroken =
                defaultArg (backToStart measured) measured
                |> report context (forSlopes context allowed > 0) reason (Examined.Unpolled(Claim.stuck []))
            match occasion, found.Assessed.Margin with
            | Aiming target, Some margin when
                found.Assessed.Answer.UpperValue + Margins * margin <= target && not isBroken
                ->
                return { found with Reason = Stop.TargetReached }
            | _ -> return found
        }

    /// The noise that was found, if the search took the values for less random than they are.
    let private noisier (candidate: Candidate) (measured: Candidate) : Witness option =
        let isMissed (level: Level) =
            let assumed = (candidate.Hints level).Assumed
            (measured.Hints level).Assumed.IsRandom && not (assumed.IsRandom || assumed.Kind.IsUnknown)
        if isMissed Upper || isMissed Lower || measured.IsSolverRandom <> candidate.IsSolverRandom then
            let kind (level: Level) = (measured.Hints level).Assumed.Kind
            Some(Noisier(kind Upper, kind Lower, measured.IsSolverRandom))
        else
            None

    /// Measures an examined answer, and ends the run on it; or, if `mayRefute`, sends it back.
    let rule
        (context: Context)
        (mayRefute: bool)
        (examined: Examined)
        (candidate: Candidate)
        : Ask<Result<Report, Witness>> =
        let obstacles, budget = examined.Claim.Obstacles, context.Spent + context.Left
        let hasDiverged = List.contains Runaway obstacles || List.contains (Unanswered Unbounded) obstacles
        let isOver = hasDiverged || List.contains Unstarted obstacles
        let seeds = Evidence.seedsFor budget
        // With less than this left, the gate ends the run and spends its reserve instead.
        let allowed = if isOver then 0 else max (6 * seeds) (int (min MostMeasured context.Left))
        let isAnswered =
            not (obstacles |> List.exists (fun one -> one.IsUnanswered || one.IsTies || one.IsSaddle))
        ask {
            let! measured =
                Evidence.take context (allowed - forSlopes context allowed, seeds) examined.PolledCost {
                    candidate with
                        FollowerBias = candidate.FollowerBias |> Option.filter (fun _ -> isAnswered)
                }
            let start, missed = backToStart measured, noisier candidate measured.Measured
            let isUpheld =
                obstacles.IsEmpty
                && start.IsNone
                && missed.IsNone
                && measured.SolverError
                   |> Option.exists (fun error -> isSupported context examined.Claim error[0] measured.Measured)
            let reason =
                if hasDiverged then Stop.Diverged
                elif isOver then Stop.Failed
                elif isUpheld then Stop.Converged
                else Stop.Stalled
            let! found, isBroken = report context (not isOver) reason examined (defaultArg start measured)
            match missed with
            | Some witness when mayRefute -> return Error witness
            | _ when isBroken && candidate.IsFeasible && mayRefute && not isOver ->
                return Error(Violated(Feasibility.lengths candidate.BasePoint))
            | _ when isBroken && found.Reason.IsConverged -> return Ok { found with Reason = Stop.Stalled }
            | _ -> return Ok found
        }

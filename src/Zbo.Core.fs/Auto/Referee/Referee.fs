/// The only code that says why a run of Auto has ended, or gives its value, its interval or a warning.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Referee

/// The most evaluations that a verdict's measurement takes.
[<Literal>]
let private MostMeasured = 2400.0

/// The evaluations that sizing both levels' constraints may take.
[<Literal>]
let private ForSlopes = 16

/// A target is reached once ψ is this many margins short of it, which is about the z-test's threshold.
[<Literal>]
let private Margins = 1.5

/// Polls y and then x around a stopped search's answer.
let poll (context: Context) (claim: Claim) (moves: Moves) (candidate: Candidate) : Ask<Evidence> =
    Evidence.gather context (Polls.all claim moves candidate) (Evidence.start claim candidate)

/// Searches y's whole box at the answer of a search that is still going.
let challenge (context: Context) (candidate: Candidate) : Ask<Witness option> =
    // A noisy search gains from every evaluation that it has left, so it gives up fewer.
    let allowed = int (min 1e9 context.Left) / (if Candidate.isRandom candidate then 4 else 2)
    FollowerChecks.wholeBoxWithin allowed context (Evidence.start (Claim.stuck []) candidate)
    |> Ask.map (snd >> _.Witness)

/// Measures an answer within some evaluations, and looks for noise on at most so many seeds.
let private measure (context: Context) (allowed: int, seeds: int) (evidence: Evidence) : Ask<Evidence> =
    let hasConstraints, hasCost = Layout.hasConstraints context.Layout, context.Layout.HasLowerCost
    let forSlopes = if hasConstraints && allowed >= 2 * ForSlopes then ForSlopes else 0
    let isMinimised = hasCost && not (OwnSolver.isGiven context)
    let checks = [
        { Name = "noise"; Run = Measurements.noise seeds }
        if OwnSolver.isGiven context && context.Aim.IsMinimum then
            { Name = "solver"; Run = Measurements.solver }
        if Measurements.isTestedNearby context evidence then
            { Name = "noise-nearby"; Run = Measurements.noiseNearby }
        { Name = "resolution"; Run = Measurements.resolution }
        if isMinimised then
            { Name = "follower-solved"; Run = FollowerChecks.solved }
        if isMinimised && not evidence.Claimed.Obstacles.IsEmpty then
            { Name = "follower-smooth"; Run = FollowerChecks.smooth }
        if hasCost then
            { Name = "follower-box"; Run = FollowerChecks.wholeBox }
        if hasCost && not context.Layout.IsWorstCase then
            { Name = "follower-ties"; Run = FollowerTies.check }
        { Name = "start"; Run = Measurements.start }
        if Candidate.isRandom evidence.Measured && context.Aim.IsMinimum then
            { Name = "rare-scenarios"; Run = Measurements.rareScenarios }
        if hasConstraints then
            { Name = "constraints"; Run = Feasibility.check (forSlopes > 0) }
    ]
    Evidence.gather context checks { evidence with Allowed = allowed - forSlopes }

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

/// The report for a reason, which gives way to "infeasible".
let private report (context: Context) (reason: Stop) (evidence: Evidence) : Report =
    let candidate, stated = evidence.Measured, Interval.state evidence |> withoutUnmeasured context
    let isInfeasible = evidence.Breach.IsInMostScenarios && not (reason.IsFailed || reason.IsDiverged)
    let isPriced = evidence.Breach.IsIntact && not reason.IsFailed
    let warnings = [
        yield! List.choose warningOf (evidence.Claimed.Obstacles @ candidate.Notes)
        if evidence.Idle.Length > 0 then
            Warning.LeaderFlat
        if not (evidence.Breach.IsIntact || isInfeasible) then
            Warning.Infeasible
    ]
    let isRandom (level: Level) =
        if level.IsRespond then
            candidate.IsSolverRandom
        else
            (candidate.Hints level).Assumed.IsRandom
    let seeds = if evidence.SeedsTried > 0 then [ "SeedsTried", float evidence.SeedsTried ] else []
    {
        Reason = (if isInfeasible then Stop.Infeasible else reason)
        Assessed = {
            stated with
                NoiseFound = Interval.noise evidence
                Parameters = stated.Parameters @ seeds
                Warnings = List.distinct warnings
                Checks = evidence.Checks
        }
        Found = {
            Findings.nothing with
                Constraints = evidence.Constraints
                IdleVariables = List.ofArray evidence.Idle
                LowerValue = evidence.LowerValue
                BoundPrices = (if isPriced then Feasibility.boundPrices context candidate else [])
                Slices = candidate.Described.Slices
                WorstTie = evidence.Ties.Worst
                Notices = FollowerTies.notices evidence
        }
        RandomLevels = List.filter isRandom [ Upper; Lower; Respond ]
        Correction = lazy (candidate.Correction 1.0 (snd candidate.BasePoint.Centre))
    }

/// Measures the answer of a run that a limit ends, or that may have reached its target, within some evaluations.
let assess (context: Context) (occasion: Occasion) (allowed: int) (candidate: Candidate) : Ask<Report> =
    measure context (allowed, NoiseTest.MostSeeds) (Polls.skipped (Claim.stuck []) candidate)
    |> Ask.map (fun evidence ->
        match occasion with
        | Ending stop -> report context stop evidence
        | Looking -> report context Stop.Failed evidence
        | Aiming target ->
            let found = report context Stop.EvaluationLimit evidence
            let isBelow (margin: float) =
                found.Assessed.Answer.UpperValue + Margins * margin <= target
            let isReached = evidence.Breach.IsIntact && Option.exists isBelow found.Assessed.Margin
            if isReached then { found with Reason = Stop.TargetReached } else found)

/// Measures a polled answer, and gives the report that would end the run on it. It has converged if no check is refuted.
let conclude (context: Context) (polled: Evidence) : Ask<Evidence * Report> =
    let obstacles, seeds = polled.Claimed.Obstacles, Measurements.seedsFor (context.Spent + context.Left)
    let hasDiverged = List.contains Runaway obstacles || List.contains (Unanswered Unbounded) obstacles
    let isOver = hasDiverged || List.contains Unstarted obstacles
    // With less than this left, the gate ends the run and spends its reserve instead.
    let forBox =
        FollowerChecks.reserve
            context
            (int64 (min 1e18 (context.Spent + context.Left)))
            (polled.Measured.Hints Lower).Assumed.IsRandom
    let wanted = min (MostMeasured + Tolerance.worthSpending context) context.Left
    let allowed = if isOver then 0 else max (6 * seeds + forBox) (int (min 1e9 wanted))
    let isUnanswered = obstacles |> List.exists (fun one -> one.IsUnanswered || one.IsTies || one.IsSaddle)
    measure context (allowed, seeds) (if isUnanswered then { polled with Measured.FollowerBias = None } else polled)
    |> Ask.map (fun evidence ->
        let reason =
            if hasDiverged then
                Stop.Diverged
            elif isOver then
                Stop.Failed
            elif obstacles.IsEmpty && not (evidence.Checks |> List.exists _.Finding.IsRefuted) then
                Stop.Converged
            else
                Stop.Stalled
        evidence, report context reason evidence)

/// The checks of a search that has stopped. They can only veto: in a narrow valley every polled direction rises, so
/// "converged" needs the search's predicted gap as well.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Polls

/// The fresh scenarios on which polls compare random values, at least.
[<Literal>]
let private Scenarios = 12

let tolerance (context: Context) (candidate: Candidate) : float =
    let exact = if OwnSolver.isGiven context then Tolerance.BySolves else Tolerance.Exact
    Tolerance.gap context exact (Candidate.isRandom candidate) candidate.Fall

/// Whether the predicted gap is within the tolerance or what noise hides, and noise and the solver's error hide little.
let isSupported (context: Context) (bySolver: float) (evidence: Evidence) : bool =
    let candidate, claim = evidence.Measured, evidence.Claimed
    let byRounding () =
        let terms = candidate.Correction 1.0 (snd candidate.BasePoint.Centre)
        Sample.noiseBound (Observed.noise candidate.Hints terms candidate.Described.Answer.UpperValue)
    let hidden =
        max claim.Hidden (if Candidate.isRandom candidate then 0.0 else byRounding () / sqrt claim.Averages)
    let allowed = max (tolerance context candidate) hidden
    let isExact (level: Level) =
        let own = (candidate.Hints level).Assumed in not (own.IsRough || own.IsRandom)
    let isResolved =
        max hidden bySolver <= Tolerance.underNoise context candidate.Fall
        || (isExact Upper && isExact Lower && bySolver <= allowed)
    claim.PredictedGap
    |> Option.exists (fun gap -> not context.Aim.IsMinimum || (gap <= allowed && isResolved))

let private seeds (context: Context) (isRandom: bool) (candidate: Candidate) : int[] =
    if isRandom then
        Key.seeds (max Scenarios candidate.MeanOf) (Key.child 0 context.Key)
    else
        [| candidate.BasePoint.OwnSeed |]

/// No y nearby gives the follower a lower cost, and that cost is not flat.
let private follower (moves: Moves) (context: Context) (evidence: Evidence) : Ask<CheckFinding * Evidence> =
    let candidate, obstacles, hasSolver =
        evidence.Measured, evidence.Claimed.Obstacles, OwnSolver.isGiven context
    let lower, tied =
        candidate.Hints Lower, { evidence with Ties.Around = [ snd candidate.BasePoint.Centre ] }
    let isPointless (obstacle: Obstacle) =
        (obstacle.IsNoisy && not hasSolver)
        || (obstacle.IsUnconfirmed
            && lower.Assumed.IsRandom
            && evidence.Claimed.PredictedGap.IsSome
            && not hasSolver)
        || List.contains obstacle [ Unanswered Unbounded; Runaway; Binding ]
    let read (inY: FollowerMoves) (polled: FollowerPolled) =
        match polled with
        | LowerAt _
        | Bottomless when hasSolver ->
            Evidence.refute "The follower's cost is lower beside its solver's answer." [ SolverAtOdds ] None evidence
        | Bottomless ->
            Evidence.refute "The follower's cost falls without limit." [ Unanswered Unbounded ] None evidence
        | LowerAt(y, cost) ->
            let blamed = if List.exists (fun (one: Obstacle) -> one.IsUnanswered) obstacles then [] else [ Saddle ]
            Evidence.refute "A y nearby is better for the follower." blamed (Some(BetterY(y, cost))) {
                evidence with
                    Measured.IsAnswered = false
            }
        | Least cost -> CheckFinding.Passed, { evidence with LowerValue = cost }
        // Rough random values hide any slight rise.
        | _ when lower.Assumed.IsRandom && lower.Assumed.IsRough -> CheckFinding.Passed, evidence
        | FlatSomewhere when inY.ResolvesTies -> CheckFinding.Passed, tied
        | _ -> Evidence.refute "The follower's cost is flat in some direction." [ Ties ] None tied
    match moves.InY with
    | Some inY when not (List.exists isPointless obstacles) ->
        let own = seeds context lower.Assumed.IsRandom candidate
        FollowerPoll.run (Context.part 1 context) candidate.BasePoint (lower, moves.Penalties Lower) own inY
        |> Ask.map (read inY)
    | None when hasSolver -> Done(CheckFinding.Skipped "The solver's answer is taken as the follower's.", evidence)
    | _ -> Done(CheckFinding.Skipped "The search has no solved follower to poll around.", evidence)

/// With the follower solved at each point, ψ rises along several directions.
let private leader (moves: Moves) (context: Context) (evidence: Evidence) : Ask<CheckFinding * Evidence> =
    let candidate, claim = evidence.Measured, evidence.Claimed
    let read (polled: LeaderPolled) =
        match polled with
        | LowerPair pair -> Evidence.refute "An x nearby is better." [ Unconfirmed ] (Some(BetterPair pair)) evidence
        | Unresolved ->
            Evidence.refute "Noise hides whether an x nearby is better." [ Unconfirmed ] (Some TooFewScenarios) evidence
        | _ when not candidate.IsFeasible -> CheckFinding.Skipped "The answer breaks a constraint.", evidence
        | Unrisen -> Evidence.refute "The leader's cost is flat in some direction." [ Plateau ] None evidence
        | Risen idle -> CheckFinding.Passed, { evidence with Idle = idle }
    if not context.Aim.IsMinimum then
        Done(CheckFinding.Skipped "x is given.", evidence)
    elif claim.Obstacles |> List.forall (fun one -> one.IsTies || one.IsFailures) then
        let slack, own =
            max (tolerance context candidate) claim.Hidden, seeds context (Candidate.isRandom candidate) candidate
        LeaderPoll.run (Context.part 2 context) slack own candidate moves |> Ask.map read
    else
        Done(CheckFinding.Skipped "The answer is in doubt already.", evidence)

/// The search met no obstacle, and its own model predicts a gap within the tolerance.
let private predictedGap (claim: Claim) (context: Context) (evidence: Evidence) : Ask<CheckFinding * Evidence> =
    if not (isSupported context 0.0 evidence) then
        Done(
            Evidence.refute
                "The search's model does not put the gap within the tolerance."
                [ Unconfirmed ]
                None
                evidence
        )
    elif not claim.Obstacles.IsEmpty then
        Done(Evidence.refute "The search met an obstacle, which a warning names." [] None evidence)
    else
        Done(CheckFinding.Passed, evidence)

/// Random values make polls dear, so there the check that costs nothing comes first, unless the search has a set of
/// scenarios that a poll could send it on with.
let all (claim: Claim) (moves: Moves) (candidate: Candidate) : Check list =
    let polls = [ { Name = "follower-poll"; Run = follower moves }; { Name = "leader-poll"; Run = leader moves } ]
    let gap = { Name = "predicted-gap"; Run = predictedGap claim }
    if Candidate.isRandom candidate && candidate.MeanOf = 1 && claim.PredictedGap.IsSome then
        gap :: polls
    else
        polls @ [ gap ]

/// The evidence for an answer whose search has not come to a stop.
let skipped (claim: Claim) (candidate: Candidate) : Evidence =
    let why = CheckFinding.Skipped "The run ended before its search had stopped."
    {
        Evidence.start claim candidate with
            Checks = [ for check in all claim Moves.none candidate -> { Check = check.Name; Finding = why } ]
    }

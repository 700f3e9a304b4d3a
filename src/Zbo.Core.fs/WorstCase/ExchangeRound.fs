namespace Zbo.Core

open Zbo.Core.WorstCaseConstants

/// A design, with what the run that came to it says.
[<NoEquality; NoComparison>]
type internal Incumbent = {
    Design: Design
    IsFeasible: bool
    /// The run's report, and the multipliers of the leader's constraints and of the cases, if no higher peak refutes it.
    Upheld: (Report * (float[] * float[]) option) option
}

/// Where the exchange method stands.
[<NoEquality; NoComparison>]
type internal Exchanging = {
    Problem: GlobalProblem
    Best: Incumbent
    /// The first design's worst case, from which the fall is counted.
    Top: float
    /// The run under way, its cases, and how many lengths x may move from where that started.
    Run: LocalRun
    Cases: Cases
    Origin: float[]
    Radius: float
    /// The run's evaluations and its x at the last challenge, and what that challenge cost.
    Challenged: float * float[]
    ChallengeCost: float
    /// The runs that have stalled since ψ last fell.
    Stalls: int
    /// The last run's report, with what the search for a lower design made of it, once the method has ended.
    Ended: Report option
}

/// The steps of the exchange method (Blankenship and Falk, 1976). A run minimises the highest of the peaks that are
/// known. Its x is challenged now and then, and a higher peak starts a run that has it too.
[<RequireQualifiedAccess>]
module internal ExchangeRound =
    let private violation (problem: GlobalProblem) (design: Design) : float =
        Vec.largest (
            LevelModel.violations
                problem.Domain
                problem.OfLeader
                (RobustConstraints.readings problem.Domain.Replies design)
        )

    let private incumbent (context: Context) (problem: GlobalProblem) (design: Design) : Incumbent = {
        Design = design
        IsFeasible = violation problem design <= Complementarity.Tie || not context.Aim.IsMinimum
        Upheld = None
    }

    /// Finds the worst case at the problem's start, and starts the first run. None if the method does not suit.
    let start (context: Context) (factor: float) (hints: float[][]) : Ask<Exchanging option> =
        let x, y = context.Task.StartX, context.Task.StartY
        attempt {
            let! measured = GlobalProblem.measure (Context.part 0 context) (x, y)
            let problem = { measured with ZeroSumFactor = Some factor }
            let! design, cost =
                ZeroSum.hasFixedSet (Context.part 1 context) problem x
                |> Ask.bind (fun isFixed ->
                    if isFixed then
                        RobustConstraints.inspect (Context.part 2 context) problem x [||] hints
                    else
                        Done None)
                |> Attempt.counted
            let cases = Relaxation.choose context problem design [ for y in hints -> Case.OfCost y ] false
            let! run = Relaxation.launch (Context.part 3 context) problem design cases infinity
            return {
                Problem = problem
                Best = incumbent context problem design
                Top = design.Worst.Value
                Run = run
                Cases = cases
                Origin = x
                Radius = infinity
                Challenged = 0.0, x
                ChallengeCost = cost
                Stalls = 0
                Ended = None
            }
        }

    let private ended (finding: CheckFinding) (last: Report) (state: Exchanging) : Exchanging =
        let reason = if finding.IsRefuted && not last.Reason.IsFailed then Stop.Stalled else last.Reason
        {
            state with
                Ended = Some(Verdicts.amended "worst-case" finding { last with Reason = reason })
        }

    /// Starts the next run from the best design. The search ends if none is worth starting, or can be.
    let private restart (context: Context) (last: Report) (earlier: Case list) (state: Exchanging) : Ask<Exchanging> =
        let design = state.Best.Design
        let cases = Relaxation.choose context state.Problem design earlier (state.Stalls > 0)
        (if state.Radius < Collapsed || state.Stalls >= MostStalls then
             Done None
         else
             Relaxation.launch
                 { context with Fallen = max 0.0 (state.Top - design.Worst.Value) }
                 state.Problem
                 design
                 cases
                 state.Radius)
        |> Ask.map (function
            | Some run -> {
                state with
                    Run = run
                    Cases = cases
                    Origin = design.Choice
                    Challenged = 0.0, design.Choice
              }
            | None ->
                ended
                    (CheckFinding.Refuted "No run came to a design that the search for other peaks upheld.")
                    last
                    state)

    /// The state with both levels measured at the best design, since scales and rounding change as the cost falls.
    let private remeasured (context: Context) (state: Exchanging) : Ask<Exchanging> =
        let old, design = state.Problem, state.Best.Design
        GlobalProblem.measure context (design.Choice, design.Worst.Reply)
        |> Ask.map (function
            | Some fresh when GlobalProblem.isRandom fresh = GlobalProblem.isRandom old -> {
                state with
                    Problem = { fresh with Judges = old.Judges; ZeroSumFactor = old.ZeroSumFactor }
              }
            | _ -> state)

    /// A run has met noise that the start did not show, so all is measured again as random.
    let private underNoise (context: Context) (report: Report) (state: Exchanging) : Ask<Exchanging option> =
        let kind (pick: NoiseFound * NoiseFound -> NoiseFound) =
            if report.Assessed.NoiseFound |> Option.exists (pick >> _.Kind.IsFresh) then
                Noise.Fresh
            else
                Noise.Seeded
        let own = LocalRun.from (state.Best.Design.Choice, state.Best.Design.Worst.Reply) context
        start
            { own with Task = { own.Task with UpperNoise = kind fst; LowerNoise = kind snd } }
            state.Problem.ZeroSumFactor.Value
            (Harm.places 0 state.Cases.All)
        |> Attempt.map (fun fresh -> { fresh with Top = state.Top })

    /// The constraints that are broken at a y which the run did not have, or had not solved for.
    let private missed (design: Design) : Design list =
        design.Limits
        |> List.map snd
        |> List.filter (fun own -> own.Worst.Value > own.Tie && (own.HasNewPeak || own.Excess > 0.0))

    /// Whether a run has met the leader's constraints only because it read them at the wrong y. Where two costs are
    /// opposed, they are read at the follower's answer alone.
    let private isMisread (state: Exchanging) (found: Incumbent) : bool =
        let design = found.Design
        if state.Problem.Domain.Replies.IsWorstCase then
            not (found.IsFeasible || (missed design).IsEmpty)
        else
            not (found.IsFeasible || GlobalProblem.isRandom state.Problem)
            && design.Given |> List.tryHead |> Option.exists (Trial.isAbove design.Tie design.Worst)

    /// Whether a challenge has shown that the run must start again. Until it ends, it may leave its peaks a little unsolved.
    let private refutes (state: Exchanging) (found: Incumbent) : bool =
        let design = found.Design
        design :: missed design |> List.exists _.HasNewPeak
        || if LocalRun.hasEnded state.Run then
               design.Excess > 0.0 || (LocalRun.isFeasible state.Run && isMisread state found)
           else
               design.Excess > UnsolvedShare * max 0.0 (state.Top - design.Worst.Value)

    /// Whether a long run has stopped coming nearer to the leader's constraints. It could go on trading its bound on the
    /// peaks against them for ever.
    let private isShutOut (context: Context) (state: Exchanging) (found: Incumbent) : bool =
        not (found.IsFeasible || state.Best.IsFeasible || LocalRun.isFeasible state.Run)
        && state.Run.Spent > LocalRun.LongRun * float (Problem.defaultBudget context.Task)
        && violation state.Problem found.Design >
            (1.0 - LocalRun.Negligible) * violation state.Problem state.Best.Design

    /// Ends on a converged run's report, unless a poll finds a design that is lower. Then that run has stalled.
    let private confirm (context: Context) (report: Report) (state: Exchanging) : Ask<Exchanging> =
        let problem, design = state.Problem, state.Best.Design
        let fall = max 0.0 (state.Top - design.Worst.Value)
        let slack = design.Tie + Tolerance.gap context Tolerance.Exact (GlobalProblem.isRandom problem) fall
        let known = Design.cases _.Peaks design
        attempt {
            let! x = Relaxation.lowerNearby (Context.part 0 context) problem slack design
            let! other = RobustConstraints.inspect (Context.part 1 context) problem x (Array.ofList known) [||]
            return incumbent context problem other
        }
        |> Ask.bind (function
            | Some other when other.IsFeasible && Trial.isAbove slack design.Worst other.Design.Worst ->
                remeasured (Context.part 2 context) { state with Best = other; Stalls = state.Stalls + 1 }
                |> Ask.bind (restart (Context.part 3 context) report known)
            | _ -> Done(ended CheckFinding.Passed report state))

    /// Takes in the design that a run has come to, and goes on with that run, starts another, or ends.
    let private settle (context: Context) (report: Report) (found: Incumbent) (state: Exchanging) : Ask<Exchanging> =
        let design, best, hasEnded = found.Design, state.Best, LocalRun.hasEnded state.Run
        let isFeasible = found.IsFeasible || (LocalRun.isFeasible state.Run && not (isMisread state found))
        let isRefuted = refutes state found
        let isLower = Trial.isAbove design.Tie best.Design.Worst design.Worst
        let hasGained = isLower || (isFeasible && not best.IsFeasible)
        // A run starts from the best design, so one that ends unrefuted is no worse, whatever noise or a missed peak says.
        let isSound =
            not isRefuted && (hasEnded || not (Trial.isAbove design.Tie design.Worst best.Design.Worst))
        let isAccepted =
            not best.IsFeasible || (isFeasible && (isSound || design.Worst.Value < best.Design.Worst.Value))
        let moved = Scales.extent (Relaxation.lengths state.Problem) (Vec.subtract design.Choice state.Origin)
        let isConfined = moved >= state.Radius * (1.0 - Tolerance.LeastTrustRadius)
        let upheld =
            if isRefuted || isConfined then
                None
            else
                Some(report, Relaxation.multipliers context state.Cases state.Radius report)
        let next = {
            state with
                Best = if isAccepted then { found with IsFeasible = isFeasible; Upheld = upheld } else best
                Stalls = if hasGained && isFeasible then 0 else state.Stalls
        }
        let known = Design.cases (_.Given >> List.sortByDescending _.Value) design
        let widest = min state.Radius SqpConstants.WholeBox
        if not hasEnded && isShutOut context state found then
            restart context report known { next with Stalls = state.Stalls + 1 }
        elif isAccepted && (isConfined || (isRefuted && hasGained)) then
            remeasured (Context.part -1 context) {
                next with
                    Radius = (if isConfined then TrustRadius.next 1.0 state.Radius state.Radius else state.Radius)
            }
            |> Ask.bind (restart context report known)
        elif isRefuted || (hasEnded && not isAccepted) then
            let radius = max (TrustRadius.shrunk moved widest) (Steepest * widest)
            restart context report (Design.cases (_.Peaks >> List.truncate design.Choice.Length) design @ known) {
                next with
                    Radius = radius
            }
        elif not hasEnded then
            Done next
        // A run is infeasible too if it has only failed to keep its bound above the peaks.
        elif
            (report.Reason.IsStalled || (report.Reason.IsInfeasible && next.Best.IsFeasible))
            && context.Aim.IsMinimum
        then
            restart context report known { next with Stalls = next.Stalls + 1 }
        elif
            report.Reason.IsConverged
            && context.Aim.IsMinimum
            && not (Relaxation.isPlain state.Cases state.Radius)
        then
            confirm context report next
        else
            Done(ended CheckFinding.Passed report next)

    let private challenge (context: Context) (state: Exchanging) : Ask<Exchanging> =
        let (x, y), report =
            LocalRun.pair state.Run,
            LocalRun.report state.Run |> Option.defaultWith (fun () -> LocalRun.known state.Run)
        let followed =
            Array.map2
                (fun (one: Case) own -> { one with At = own })
                state.Cases.Followed
                (Array.chunkBySize context.Task.StartY.Length y)
        let cases = Array.append followed state.Cases.Anchors
        ask {
            match!
                if report.RandomLevels.IsEmpty || GlobalProblem.isRandom state.Problem then
                    Done None
                else
                    underNoise (Context.part 0 context) report state
            with
            | Some fresh -> return fresh
            | None ->
                let! design, cost =
                    RobustConstraints.inspect (Context.part 1 context) state.Problem x cases [||] |> Ask.counted
                let next = { state with Challenged = state.Run.Spent, x; ChallengeCost = float cost }
                match Option.map (incumbent context state.Problem) design with
                | Some found ->
                    let! raised = Design.raised state.Problem found.Design state.Best.Design
                    let best =
                        raised |> Option.fold (fun own higher -> { own with Design = higher; Upheld = None }) state.Best
                    return! settle (Context.part 2 context) report found { next with Best = best }
                | None ->
                    return!
                        restart (Context.part 2 context) report [] {
                            next with
                                Radius = Steepest * min state.Radius SqpConstants.WholeBox
                        }
        }

    /// One iteration of the run, or a challenge: once the run has ended, or has moved and cost as much as one.
    let run (context: Context) (state: Exchanging) : Ask<Exchanging> =
        let before, at = state.Challenged
        let isDue =
            state.Run.Spent - before >= max state.ChallengeCost (ChallengeGrowth * before)
            && fst (LocalRun.pair state.Run) <> at
        if LocalRun.hasEnded state.Run || isDue then
            challenge context state
        else
            LocalRun.step (Context.allowance Briefly (max 0.0 (context.Left - state.ChallengeCost)) context) state.Run
            |> Ask.map (fun run -> { state with Run = run })

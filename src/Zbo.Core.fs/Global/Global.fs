namespace Zbo.Core

open System
open Zbo.Core.GlobalConstants

/// Where a global search stands.
[<NoEquality; NoComparison>]
type internal GlobalSearch = {
    /// The local run from the caller's start. It is the answer until a pair has withstood a challenge.
    Opener: LocalRun
    Restarting: Multistart option
    Stopped: Stop option
}

/// The state of a global search. `Method.Current` gives its answer.
[<NoEquality; NoComparison>]
type GlobalState = internal GlobalState of obj

/// Searches the whole box at both levels, by runs of Auto from many starts. It proves nothing.
[<RequireQualifiedAccess>]
module Global =
    /// Raised whenever a change makes the search ask for other points.
    [<Literal>]
    let internal Revision = 6

    /// The budget of a search that was given none: ten times Auto's.
    let internal defaultBudget (problem: Problem) : int64 = 10L * Problem.defaultBudget problem

    /// Throws an ArgumentException if the problem cannot be searched. `name` gives a variable's name from its level and index.
    let internal check (name: Level -> int -> string) (layout: Layout) (problem: Problem) : unit =
        let bounds = Scales.bounds problem
        let boxes = [
            Upper, bounds.OfX
            if layout.HasLowerCost then
                Lower, bounds.OfY
        ]
        for level, box in boxes do
            for i in Option.toList (Vec.subtract box.Max box.Min |> Array.tryFindIndex (Double.IsFinite >> not)) do
                raise (
                    ArgumentException
                        $"A global search needs a finite min and max for every variable, and {name level i} lacks one."
                )
        let size = problem.StartX.Length + problem.StartY.Length
        if size > Layout.MostVariables && layout.HasLowerCost then
            raise (
                ArgumentException
                    $"A global search takes {Layout.MostVariables} variables at both levels together, and this problem has {size}."
            )

    let private found (state: GlobalSearch) : LocalSolution list =
        state.Restarting |> Option.fold (fun _ -> Multistart.optima) []

    let private best (state: GlobalSearch) : LocalSolution option = List.tryHead (found state)

    let private answering (state: GlobalSearch) : LocalRun =
        best state
        |> Option.map _.Run
        |> Option.orElse (state.Restarting |> Option.bind _.Infeasible)
        |> Option.defaultValue state.Opener

    /// Measures both levels where the first run has come to, or failing that at the start.
    let private plan (context: Context) (run: LocalRun) : Ask<Multistart option> =
        attempt {
            let! problem =
                GlobalProblem.measure context (LocalRun.pair run)
                |> Ask.bind (fun found ->
                    if found.IsSome then
                        Done found
                    else
                        GlobalProblem.measure context (context.Task.StartX, context.Task.StartY))
            let! first = LocalSolution.ofRun problem (1, 0) run |> surely
            return
                Multistart.start
                    problem
                    (max (Longer * run.Spent) (float (Problem.defaultBudget context.Task) / Longer))
                    first
        }

    let private advance (context: Context) (state: GlobalSearch) : Ask<GlobalSearch> =
        let first, opener = FirstShare * (context.Spent + context.Left), state.Opener
        match state.Restarting with
        // Few calls of a solver alone cannot pay for restarts, and all go to the first run's surrogate.
        | None when not (context.Layout.HasLowerCost || context.Exploration.IsBriefly) ->
            if LocalRun.hasEnded opener then
                Done { state with Stopped = LocalRun.verdict opener }
            else
                LocalRun.step (Context.allowance ToTheEnd context.Left context) opener
                |> Ask.map (fun run -> { state with Opener = run })
        | None when
            not (LocalRun.hasEnded opener)
            && context.Spent < first
            && (context.Layout.IsWorstCase || not (LocalRun.hasLevelledOff context.Task opener))
            ->
            LocalRun.step (Context.allowance Briefly (first - context.Spent) context) opener
            |> Ask.map (fun run -> { state with Opener = run })
        | None ->
            plan (LocalRun.informing opener context) opener
            |> Ask.map (fun search -> {
                state with
                    Restarting = search
                    Stopped = if search.IsNone then Some Stop.Failed else None
            })
        | Some search ->
            let ending (found: LocalSolution) =
                match LocalRun.report found.Run with
                | Some report -> report.Reason
                | None -> if found.Hits > 0 then Stop.EvaluationLimit else Stop.Stalled
            match Restarts.step (LocalRun.informing opener context) search with
            | Some work -> work |> Ask.map (fun next -> { state with Restarting = Some next })
            | None -> Done { state with Stopped = Some(best state |> Option.fold (fun _ -> ending) Stop.Infeasible) }

    /// The check that new starts have stopped finding other optima.
    let private restarts (state: GlobalSearch) : CheckFinding =
        if state.Stopped.IsNone then CheckFinding.Skipped Verdicts.CutShort
        elif state.Restarting.IsNone then CheckFinding.Skipped "No other run was started."
        else CheckFinding.Passed

    let private appraise (context: Context) (occasion: Occasion) (allowed: int) (state: GlobalSearch) : Ask<Report> =
        let layout = context.Layout
        let optimum (index: int, found: LocalSolution) =
            let x, y = LocalRun.pair found.Run
            let hasEnded =
                LocalRun.hasEnded found.Run
                || state.Restarting |> Option.exists (_.Problem >> GlobalProblem.isRandom)
            if index = 0 || (found.Hits > 0 && hasEnded) then
                Some(OptimumFound(x, y, found.Value, found.Hits, Archive.isConverged found))
            else
                None
        let ranked = found state
        let optima = List.indexed ranked |> List.choose optimum
        let support =
            match List.tryHead ranked with
            | Some found when found.Hits > 0 -> Arrived
            | Some found when found.IsLeft -> if state.Stopped.IsSome then OnlyLeft else Arrived
            | Some _ -> Untried
            | None when not layout.HasLowerCost || state.Restarting |> Option.exists _.Infeasible.IsSome -> Arrived
            // The exchange method challenges its own answers, and says so if it has not.
            | None -> if layout.IsWorstCase then Arrived else Unchallenged
        // A solver's answer needs no challenge, so the first run's is an optimum found as it stands.
        let listed (own: Report) =
            let answer = own.Assessed.Answer
            if optima.IsEmpty && not (layout.HasLowerCost || own.Reason.IsInfeasible) then
                [ OptimumFound(answer.X, answer.Y, answer.UpperValue, 1, own.Reason.IsConverged) ]
            else
                optima
        let isChallenged = layout.HasLowerCost && not ranked.IsEmpty
        LocalRun.appraise occasion (allowed, context.Solves) (answering state)
        |> Ask.map (fun own ->
            { own with Found.Optima = listed own }
            |> (if isChallenged then Verdicts.amended "follower-box" CheckFinding.Passed else id)
            |> Verdicts.amended "restarts" (restarts state)
            |> Verdicts.ofSearch occasion support)

    /// The method, for replies of any layout. Its first run is the one that Auto makes with this key.
    let internal scheme (settings: AutoSettings) (layout: Layout) (problem: Problem) (key: Key) : Scheme<obj> =
        let closing = { Auto.context settings layout problem key with Role = Part }
        check (fun level i -> if level.IsUpper then $"x[{i}]" else $"y[{i}]") layout problem
        if not settings.Goal.IsMinimum then
            invalidArg (nameof settings) "A global search looks for a minimum, and takes no other goal."
        let opened (first: FirstReplies) = {
            Opener = LocalRun.opened (Exchange.orAuto closing) first
            Restarting = None
            Stopped = None
        }
        let ceiling (state: GlobalSearch) =
            if layout.HasLowerCost && not layout.IsWorstCase && (best state).IsNone then
                None
            else
                LocalRun.ceiling (answering state)
        Rounds.scheme
            (closing, 2)
            (opened, advance)
            appraise
            (answering >> LocalRun.answer, _.Stopped)
            ((fun budget -> answering >> LocalRun.keptBack budget), ceiling)

    /// The method, for two costs alone.
    let create (settings: AutoSettings) (problem: Problem) (key: Key) : Method<GlobalState> =
        scheme settings Layout.plain problem key
        |> Scheme.toMethod (GlobalState, fun (GlobalState state) -> state)

/// The steps of a global search. Each does one kind of work, on several pairs side by side.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Restarts

open Zbo.Core.GlobalConstants

let private abreast (context: Context) (job: Context -> 'T -> Ask<'U>) (work: 'T list) : Ask<'U list> =
    Ask.all [| for k, one in List.indexed work -> job (Context.part k context) one |]
    |> Ask.map List.ofArray

/// Challenges a pair. Gives the best pair among the better and the tied answers, and a run at one that is infeasible.
let private challengeOne
    (search: Multistart)
    (context: Context)
    (one: LocalSolution)
    : Ask<(LocalSolution * Challenged * LocalSolution option) * LocalRun option> =
    let problem, (x, y) = search.Problem, LocalRun.pair one.Run
    let known =
        Array.concat [ Multistart.answers search; Multistart.rivals search; [| for cut in one.Cuts -> cut.Reply |] ]
    ask {
        let isSolved = Archive.isConverged one || GlobalProblem.isRandom problem
        let! found = Challenge.run (Context.part 0 context) problem (Array.distinct known) (x, y) isSolved
        // The leader has nothing to choose among equal peaks.
        let ties = if problem.IsZeroSum then [||] else found.Ties
        let! runs =
            Array.append (found.Better |> Option.map _.Reply |> Option.toArray) ties
            |> Array.map (fun reply -> Exchange.standing (Context.part 1 context) (x, reply))
            |> Ask.all
            |> Ask.map (Array.choose id)
        let! others = Ask.all (runs |> Array.map (LocalSolution.ofRun problem (0, one.Depth + 1)))
        let liked = others |> Array.choose id |> Array.sortBy _.Value |> Array.tryHead
        return (one, found, liked), runs |> Array.tryFind (LocalRun.isFeasible >> not)
    }

/// Tests whether the two costs are one, once a rival has refuted or stalled a run, and at every challenge for as long
/// as they seem so. Until then plain runs are far cheaper. A change starts a run of the other kind there.
let private classify (context: Context) (one: LocalSolution, found: Challenged) (before: Multistart) : Ask<Multistart> =
    let problem, (x, y) = before.Problem, LocalRun.pair one.Run
    let doRivalsMatter = not before.Refuted.IsEmpty || LocalRun.verdict one.Run |> Option.exists _.IsStalled
    let isDue = problem.IsZeroSum || (doRivalsMatter && not before.IsClassified)
    if found.HasRivals && isDue && not context.Layout.IsWorstCase then
        let search = { before with IsClassified = true }
        ZeroSum.factor context problem x (found.Optima |> Array.map _.Reply)
        |> Ask.map (fun factor ->
            let stale (own: LocalSolution) = { own with Run = { own.Run with IsStale = true } }
            if factor.IsSome = problem.IsZeroSum then
                search
            else
                {
                    search with
                        Problem = { problem with ZeroSumFactor = factor }
                        Archive = if factor.IsSome then search.Archive else List.map stale search.Archive
                        AtStart = if search.AtStart.IsSearched then Searched else Unexamined
                        RefutedStarts = []
                        Queue = [ Restart.at (x, found.Better |> Option.fold (fun _ own -> own.Reply) y) infinity 1 ]
                })
    else
        Done before

/// Challenges the pairs that wait: one that would be the new best alone, so that it is reported soon.
let private challenge (context: Context) (search: Multistart) : Ask<Multistart> =
    let isRecord = Multistart.isRecord search search.Unchallenged.Head.Value
    let now, later =
        List.splitAt (if isRecord then 1 else min MostAbreast search.Unchallenged.Length) search.Unchallenged
    abreast context (challengeOne search) now
    |> Ask.counted
    |> Ask.bind (fun (found, spent) ->
        let next = {
            search with
                Unchallenged = later
                ChallengeCost = max search.ChallengeCost (float spent / float now.Length)
                Infeasible = List.tryPick snd found |> Option.orElse search.Infeasible
        }
        let one, first, _ = found |> List.map fst |> List.maxBy (fun (_, own, _) -> own.HasRivals)
        List.fold Multistart.settle next (List.map fst found)
        |> classify (Context.part -1 context) (one, first))

/// The evaluations that each of so many new runs may take.
let private allowance (context: Context) (search: Multistart) (runs: int) : float =
    let problem, half = search.Problem, context.Left / 2.0
    if problem.IsZeroSum then
        // A pause would throw the exchange method's peaks away, so only its last challenge is kept back. Under noise
        // it would never end.
        let kept = if GlobalProblem.isRandom problem then half else min half (2.0 * search.ChallengeCost)
        // It makes several runs of its own, and gains little while it gathers peaks.
        min (max search.Allowance (float (Problem.defaultBudget context.Task))) ((context.Left - kept) / float runs)
    else
        min search.Allowance (half / float runs)

/// Whether a new run has come to where another has ended, or can wait until it has proved to be the best.
let private shouldPause (context: Context) (search: Multistart) (run: LocalRun) : bool =
    let isHere = Archive.isSame search.Problem (LocalRun.pair run)
    if search.Problem.IsZeroSum then
        // Where a plain run has stalled or was refuted, the exchange method has its work to do.
        search.Archive |> List.exists (fun one -> Archive.isConverged one && isHere one)
    else
        LocalRun.hasLevelledOff context.Task run
        || search.Refuted @ search.Archive |> List.exists (fun one -> LocalRun.hasEnded one.Run && isHere one)

let private descend (context: Context) (search: Multistart) : Ask<Multistart> =
    let problem, (now, later) =
        search.Problem, List.splitAt (min MostAbreast search.Queue.Length) search.Queue
    let allowed, pauses = allowance context search now.Length, shouldPause context search
    let job (context: Context) (start: Restart) =
        let own = LocalRun.from start.From context
        attempt {
            let! run, cuts =
                if start.Against.IsEmpty then
                    (if problem.IsZeroSum then
                         LocalRun.restated
                             own
                             Restatement.none
                             (Exchange.scheme own problem.ZeroSumFactor.Value (Multistart.rivals search))
                     else
                         LocalRun.start context start.From)
                    |> Attempt.bind (LocalRun.advance context pauses allowed >> surely)
                    |> Attempt.map (fun run -> run, [])
                else
                    Jump.slide context problem allowed start.Against start.From
            let! found = LocalSolution.ofRun problem (1, start.Refutations) run
            return { found with Cuts = cuts }
        }
    abreast context job now
    |> Ask.map (List.choose id >> List.fold Multistart.record (Multistart.leave now { search with Queue = later }))

/// Looks for the jump on the way to each refuted start that is still better than the best.
let private approach (context: Context) (search: Multistart) : Ask<Multistart> =
    let job (context: Context) (refuted: RefutedStart) =
        let known = [|
            refuted.Anchor
            for old in List.truncate MostAbreast search.Archive do
                fst (LocalRun.pair old.Run)
        |]
        attempt {
            let! pair, rival =
                Jump.locate (Context.part 0 context) search.Problem known refuted.Liked.From refuted.Rival
            let! edge =
                LocalSolution.passedBy (Context.part 1 context) search.Problem refuted.Liked.Refutations pair
                |> surely
            return
                edge,
                rival
                |> Option.map (fun cut -> {
                    refuted.Liked with
                        From = pair
                        KnownValue = infinity
                        Against = cut :: refuted.Liked.Against
                })
        }
    search.RefutedStarts
    |> List.filter (_.Liked.KnownValue >> Multistart.isRecord search)
    |> List.sortBy _.Liked.KnownValue
    |> List.truncate MostAbreast
    |> abreast context job
    |> Ask.map (fun found ->
        let edges, starts = List.unzip (List.choose id found)
        List.fold
            Multistart.record
            { search with RefutedStarts = []; Queue = List.choose id starts @ search.Queue }
            (List.choose id edges))

let private sampleStarts (context: Context) (search: Multistart) : Ask<Multistart> =
    let problem, phase, next =
        search.Problem, search.Rounds % Cycle, { search with Rounds = search.Rounds + 1 }
    let answers =
        match Multistart.answers search with
        | [||] when problem.OfFollower.IsNone -> [| context.Task.StartY |]
        | [||] -> [| Domain.inY problem.Domain problem.OfLeader.Centre |]
        | some -> some
    // Solves from afar are dear, so the first cycle keeps to the follower's known branches.
    let objective =
        StartSampling.objective context problem (answers, search.HasRivals && search.Rounds >= Cycle)
    if phase < Cycle - 1 then
        StartSampling.smooth objective context.Key (defaultArg search.Window objective.Extent)
        |> Ask.map (fun (centre, localMinima, window) -> {
            next with
                Window = window
                Queue = centre
                Deferred = if phase = 0 then localMinima else search.Deferred
        })
    else
        match search.Archive with
        | best :: _ -> StartSampling.scan objective (Key.child 0 context.Key) (fst (LocalRun.pair best.Run), best.Value)
        | [] -> Done []
        |> Ask.map (fun dips -> {
            next with
                Window = None
                Deferred = []
                Queue = search.Deferred @ dips @ StartSampling.atRandom context problem (Key.child 1 context.Key)
        })

/// Goes on with the best run. Its pair so far stays as the answer, until the next has withstood its challenge.
let private refine (context: Context) (search: Multistart) (allowed: float) : Ask<Multistart> =
    let best = search.Archive.Head
    LocalRun.advance context (fun _ -> false) allowed best.Run
    |> Ask.bind (LocalSolution.ofRun search.Problem (best.Hits, 0))
    |> Attempt.map (fun found -> { found with Cuts = best.Cuts })
    |> Ask.counted
    |> Ask.map (fun (found, spent) -> {
        search with
            Archive = { best with Hits = 0; IsLeft = true } :: search.Archive.Tail
            Unchallenged = Option.toList found
            Refined = search.Refined + float spent
    })

let private next (context: Context) (search: Multistart) : Ask<Multistart> option =
    let unfinished =
        search.Archive
        |> List.tryHead
        |> Option.filter (fun best -> best.Hits > 0 && not (LocalRun.hasEnded best.Run))
    let most, isExhausted =
        LastShare * context.Left - 2.0 * search.ChallengeCost, Multistart.isExhausted search
    let isClosing =
        GlobalProblem.isRandom search.Problem
        && context.Left < ClosingShare * (context.Spent + context.Left)
    let due =
        if (isExhausted && search.Queue.IsEmpty) || isClosing then
            most
        else
            min most (RefiningShare * context.Spent - search.Refined)
    if not search.Unchallenged.IsEmpty then
        Some(challenge context search)
    elif search.Queue |> List.exists (fun start -> start.Refutations > 0) then
        Some(descend context search)
    elif not search.RefutedStarts.IsEmpty then
        Some(approach context search)
    elif
        unfinished
        |> Option.exists (fun best -> due > max (2.0 * search.ChallengeCost) (min (most / 2.0) best.Run.Spent))
    then
        Some(refine context search due)
    elif not search.Queue.IsEmpty then
        Some(descend context search)
    elif isExhausted then
        // A pair that was only passed on the way is no answer until a run has started from it.
        Multistart.optima search
        |> List.tryHead
        |> Option.filter (fun best -> best.Hits = 0 && not best.IsLeft)
        |> Option.map (fun best ->
            descend context { search with Queue = [ Restart.at (LocalRun.pair best.Run) best.Value 1 ] })
    else
        Some(sampleStarts context search)

/// The next piece of work, or None if there is none.
let step (context: Context) (search: Multistart) : Ask<Multistart> option =
    if not (StartChallenge.isDue context search) then
        next context search
    elif search.Problem.IsZeroSum && search.AtStart.IsUnexamined then
        Some(StartChallenge.bound context search)
    else
        next (Context.after search.ChallengeCost context) search
        |> Option.map (StartChallenge.beside (Context.part -2 context) search)

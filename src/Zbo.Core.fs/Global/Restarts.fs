/// The steps of a global search. Each does one kind of work, on several pairs side by side.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Restarts

/// The most runs or challenges that share batches. It is fixed, so that the answer does not depend on the workers.
[<Literal>]
let private Abreast = 6

/// The share of the evaluations that goes to a best run which has not ended.
[<Literal>]
let private RefiningShare = 0.3

/// Under noise this last share of the budget goes to that run alone: a new start could not mature in it.
[<Literal>]
let private ClosingShare = 0.4

/// The share of what is left that such a run may take at once.
[<Literal>]
let private LastShare = 0.8

let private abreast (context: Context) (job: Context -> 'T -> Ask<'U>) (work: 'T list) : Ask<'U list> =
    Ask.all [| for k, one in List.indexed work -> job (Context.part k context) one |]
    |> Ask.map List.ofArray

/// Challenges a pair. Gives the best pair among the better and the tied answers, and a run at one that is infeasible.
let private challengeOne
    (agenda: Agenda)
    (context: Context)
    (one: Arrival)
    : Ask<(Arrival * Challenged * Arrival option) * LocalRun option> =
    let terrain, (x, y) = agenda.Terrain, LocalRun.pair one.Run
    let known =
        Array.concat [ Agenda.answers agenda; Agenda.rivals agenda; [| for cut in one.Cuts -> cut.Reply |] ]
    ask {
        let isSolved = Archive.isConverged one || Terrain.isRandom terrain
        let! found = Challenge.run (Context.part 0 context) terrain (Array.distinct known) (x, y) isSolved
        // The leader has nothing to choose among equal peaks.
        let ties = if terrain.IsZeroSum then [||] else found.Ties
        let! runs =
            Array.append (found.Better |> Option.map _.Reply |> Option.toArray) ties
            |> Array.map (fun reply -> LocalRun.start (Context.part 1 context) (x, reply))
            |> Ask.all
            |> Ask.map (Array.choose id)
        let! others = Ask.all (runs |> Array.map (Arrival.ofRun terrain (0, one.Depth + 1)))
        let liked = others |> Array.choose id |> Array.sortBy _.Value |> Array.tryHead
        return (one, found, liked), runs |> Array.tryFind (LocalRun.isFeasible >> not)
    }

/// Tests whether the two costs are one, once a rival has refuted or stalled a run, and at every challenge for as long
/// as they seem so. Until then plain runs are far cheaper. A change starts a run of the other kind from the pair.
let private classify (context: Context) (one: Arrival, found: Challenged) (before: Agenda) : Ask<Agenda> =
    let terrain, pair = before.Terrain, LocalRun.pair one.Run
    let doRivalsMatter = not before.Refuted.IsEmpty || LocalRun.verdict one.Run |> Option.exists _.IsStalled
    let isDue = terrain.IsZeroSum || (doRivalsMatter && not before.IsClassified)
    if found.HasRivals && isDue && not context.Layout.IsWorstCase then
        let agenda = { before with IsClassified = true }
        ZeroSum.rate context terrain (fst pair) (found.Optima |> Array.map _.Reply)
        |> Ask.map (fun rate ->
            let stale (own: Arrival) = { own with Run = { own.Run with IsStale = true } }
            if rate.IsSome = terrain.IsZeroSum then
                agenda
            else
                {
                    agenda with
                        Terrain = { terrain with Rate = rate }
                        Archive = if rate.IsSome then agenda.Archive else List.map stale agenda.Archive
                        AtStart = if agenda.AtStart.IsSearched then Searched else Unexamined
                        Lures = []
                        Queue = [ Restart.at pair infinity 1 ]
                })
    else
        Done before

/// Challenges the pairs that wait: one that would be the new best alone, so that it is reported soon.
let private challenge (context: Context) (agenda: Agenda) : Ask<Agenda> =
    let isRecord = Agenda.isRecord agenda agenda.Unchallenged.Head.Value
    let now, later =
        List.splitAt (if isRecord then 1 else min Abreast agenda.Unchallenged.Length) agenda.Unchallenged
    abreast context (challengeOne agenda) now
    |> Ask.counted
    |> Ask.bind (fun (found, spent) ->
        let next = {
            agenda with
                Unchallenged = later
                ChallengeCost = max agenda.ChallengeCost (float spent / float now.Length)
                Infeasible = List.tryPick snd found |> Option.orElse agenda.Infeasible
        }
        let one, first, _ = found |> List.map fst |> List.maxBy (fun (_, own, _) -> own.HasRivals)
        List.fold Agenda.settle next (List.map fst found) |> classify (Context.part -1 context) (one, first))

/// The evaluations that each of so many new runs may take.
let private allowance (context: Context) (agenda: Agenda) (runs: int) : float =
    let terrain, half = agenda.Terrain, context.Left / 2.0
    if terrain.IsZeroSum then
        // A pause would throw the exchange method's peaks away, so only its last challenge is kept back. Under noise
        // it would never end.
        let kept = if Terrain.isRandom terrain then half else min half (2.0 * agenda.ChallengeCost)
        // It makes several runs of its own, and gains little while it gathers peaks.
        min (max agenda.Allowance (float (Problem.defaultBudget context.Task))) ((context.Left - kept) / float runs)
    else
        min agenda.Allowance (half / float runs)

/// Whether a new run has come to where another has ended, or can wait until it has proved to be the best.
let private shouldPause (context: Context) (agenda: Agenda) (run: LocalRun) : bool =
    let isHere = Archive.isSame agenda.Terrain (LocalRun.pair run)
    if agenda.Terrain.IsZeroSum then
        // Where a plain run has stalled or was refuted, the exchange method has its work to do.
        agenda.Archive |> List.exists (fun one -> Archive.isConverged one && isHere one)
    else
        LocalRun.hasLevelledOff context.Task run
        || agenda.Refuted @ agenda.Archive |> List.exists (fun one -> LocalRun.hasEnded one.Run && isHere one)

let private descend (context: Context) (agenda: Agenda) : Ask<Agenda> =
    let terrain, (now, later) = agenda.Terrain, List.splitAt (min Abreast agenda.Queue.Length) agenda.Queue
    let allowed, pauses = allowance context agenda now.Length, shouldPause context agenda
    let job (context: Context) (start: Restart) =
        let own = LocalRun.from start.From context
        attempt {
            let! run, cuts =
                if start.Against.IsEmpty then
                    (if terrain.IsZeroSum then
                         LocalRun.restated
                             own
                             Restatement.none
                             (Exchange.scheme own terrain.Rate.Value (Agenda.rivals agenda))
                     else
                         LocalRun.start context start.From)
                    |> Attempt.bind (LocalRun.advance context pauses allowed >> surely)
                    |> Attempt.map (fun run -> run, [])
                else
                    Jump.slide context terrain allowed start.Against start.From
            let! found = Arrival.ofRun terrain (1, start.Refutations) run
            return start, { found with Cuts = cuts }
        }
    abreast context job now
    |> Ask.map (List.choose id >> List.fold Agenda.arriveFrom (Agenda.leave now { agenda with Queue = later }))

/// Looks for the jump on the way to each lure that is still better than the best.
let private approach (context: Context) (agenda: Agenda) : Ask<Agenda> =
    let job (context: Context) (lure: Lure) =
        let known = [|
            lure.Anchor
            for old in List.truncate Abreast agenda.Archive do
                fst (LocalRun.pair old.Run)
        |]
        attempt {
            let! pair, rival = Jump.locate (Context.part 0 context) agenda.Terrain known lure.Liked.From lure.Rival
            let! edge =
                Arrival.passedBy (Context.part 1 context) agenda.Terrain lure.Liked.Refutations pair |> surely
            return
                edge,
                rival
                |> Option.map (fun cut -> {
                    lure.Liked with
                        From = pair
                        Promise = infinity
                        Against = cut :: lure.Liked.Against
                })
        }
    agenda.Lures
    |> List.filter (_.Liked.Promise >> Agenda.isRecord agenda)
    |> List.sortBy _.Liked.Promise
    |> List.truncate Abreast
    |> abreast context job
    |> Ask.map (fun found ->
        let edges, starts = List.unzip (List.choose id found)
        List.fold
            Agenda.arrive
            { agenda with Lures = []; Queue = List.choose id starts @ agenda.Queue }
            (List.choose id edges))

let private scout (context: Context) (agenda: Agenda) : Ask<Agenda> =
    let terrain, phase, next =
        agenda.Terrain, agenda.Rounds % Agenda.Cycle, { agenda with Rounds = agenda.Rounds + 1 }
    let answers =
        match Agenda.answers agenda with
        | [||] when terrain.OfFollower.IsNone -> [| context.Task.StartY |]
        | [||] -> [| Domain.inY terrain.Ground terrain.OfLeader.Centre |]
        | some -> some
    // Solves from afar are dear, so the first cycle keeps to the follower's known branches.
    let landscape =
        Scouting.landscape context terrain (answers, agenda.HasRivals && agenda.Rounds >= Agenda.Cycle)
    if phase < Agenda.Cycle - 1 then
        let isRugged = agenda.Archive.Length >= Challenge.Rugged && agenda.Rounds >= Agenda.Cycle
        let isAffordable =
            context.Left > float Challenge.Effort * context.Spent / float (1 + agenda.Rounds / Agenda.Cycle) / 2.0
        Scouting.smooth
            landscape
            (if isRugged && isAffordable then Challenge.Effort else 1)
            context.Key
            (defaultArg agenda.Window landscape.Extent)
        |> Ask.map (fun (centre, hollows, window) -> {
            next with
                Window = window
                Queue = centre
                Deferred = if phase = 0 then hollows else agenda.Deferred
        })
    else
        match agenda.Archive with
        | best :: _ -> Scouting.scan landscape (Key.child 0 context.Key) (fst (LocalRun.pair best.Run), best.Value)
        | [] -> Done []
        |> Ask.map (fun dips -> {
            next with
                Window = None
                Deferred = []
                Queue = agenda.Deferred @ dips @ Scouting.atRandom context terrain (Key.child 1 context.Key)
        })

/// Goes on with the best run. Its pair so far stays as the answer, until the next has withstood its challenge.
let private refine (context: Context) (agenda: Agenda) (allowed: float) : Ask<Agenda> =
    let best = agenda.Archive.Head
    LocalRun.advance context (fun _ -> false) allowed best.Run
    |> Ask.bind (Arrival.ofRun agenda.Terrain (best.Arrivals, 0))
    |> Attempt.map (fun found -> { found with Cuts = best.Cuts })
    |> Ask.counted
    |> Ask.map (fun (found, spent) -> {
        agenda with
            Archive = { best with Arrivals = 0; IsLeft = true } :: agenda.Archive.Tail
            Unchallenged = Option.toList found
            Refined = agenda.Refined + float spent
    })

let private next (context: Context) (agenda: Agenda) : Ask<Agenda> option =
    let unfinished =
        agenda.Archive
        |> List.tryHead
        |> Option.filter (fun best -> best.Arrivals > 0 && not (LocalRun.hasEnded best.Run))
    let most, isExhausted = LastShare * context.Left - 2.0 * agenda.ChallengeCost, Agenda.isExhausted agenda
    let isClosing =
        Terrain.isRandom agenda.Terrain && context.Left < ClosingShare * (context.Spent + context.Left)
    let due =
        if (isExhausted && agenda.Queue.IsEmpty) || isClosing then
            most
        else
            min most (RefiningShare * context.Spent - agenda.Refined)
    if not agenda.Unchallenged.IsEmpty then
        Some(challenge context agenda)
    elif agenda.Queue |> List.exists (fun start -> start.Refutations > 0) then
        Some(descend context agenda)
    elif not agenda.Lures.IsEmpty then
        Some(approach context agenda)
    elif
        unfinished
        |> Option.exists (fun best -> due > max (2.0 * agenda.ChallengeCost) (min (most / 2.0) best.Run.Spent))
    then
        Some(refine context agenda due)
    elif not agenda.Queue.IsEmpty then
        Some(descend context agenda)
    elif isExhausted then
        // A pair that was only passed on the way is no answer until a run has started from it.
        Agenda.optima agenda
        |> List.tryHead
        |> Option.filter (fun best -> best.Arrivals = 0 && not best.IsLeft)
        |> Option.map (fun best ->
            descend context { agenda with Queue = [ Restart.at (LocalRun.pair best.Run) best.Value 1 ] })
    else
        Some(scout context agenda)

/// The next piece of work, or None if there is none.
let step (context: Context) (agenda: Agenda) : Ask<Agenda> option =
    if not (StartChallenge.isDue context agenda) then
        next context agenda
    elif agenda.Terrain.IsZeroSum && agenda.AtStart.IsUnexamined then
        Some(StartChallenge.bound context agenda)
    else
        next context agenda |> Option.map (StartChallenge.beside (Context.part -2 context) agenda)

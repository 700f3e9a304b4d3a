/// The steps of a global search. Each does one kind of work, on several pairs side by side.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Restarts

/// The most runs or challenges that share batches. It is fixed, so that the answer does not depend on the workers.
[<Literal>]
let private Abreast = 6

/// The share of the evaluations that goes to a best run which has not ended.
[<Literal>]
let private RefiningShare = 0.3

/// The share of what is left that such a run may take at once.
[<Literal>]
let private LastShare = 0.8

let private abreast (context: Context) (job: Context -> 'T -> Ask<'U>) (work: 'T list) : Ask<'U list> =
    Ask.all [| for k, one in List.indexed work -> job (Context.part k context) one |]
    |> Ask.map List.ofArray

/// ψ at a run's pair on the judging scenarios. A noisy follower's y is off, so there the run's correction goes in.
let private judged (context: Context) (terrain: Terrain) (run: LocalRun) : Ask<float[]> =
    let x, y = LocalRun.pair run
    if terrain.OfFollower |> Option.exists _.Errors.IsRandom then
        let own = Loop.candidate { context with Layout = run.Runs.Layout } run.Reached.Course
        Observed.take
            (Domain.spot terrain.Ground (Array.append x y))
            (own.Correction 1.0 y)
            (terrain.Judges, true)
            (x, y)
        |> Ask.map _.Values.Lagrangians
    else
        Terrain.judged terrain Upper x y

/// A run's pair with its cost. None if it is infeasible or fails.
let candidate (context: Context) (terrain: Terrain) (arrivals: int, depth: int) (run: LocalRun) : Ask<Arrival option> =
    if LocalRun.isFeasible run then
        judged context terrain run
        |> Ask.map (Some >> Option.filter (Array.exists System.Double.IsFinite))
        |> Attempt.map (fun values -> { Run = run; Judged = values; Arrivals = arrivals; Depth = depth })
    else
        Done None

let private passedBy
    (context: Context)
    (terrain: Terrain)
    (depth: int)
    (pair: float[] * float[])
    : Ask<Arrival option> =
    LocalRun.start context [] pair |> Attempt.bind (candidate context terrain (0, depth))

/// Challenges the pairs that wait: one that would be the new best alone, so that it is reported soon.
let private challenge (context: Context) (agenda: Agenda) : Ask<Agenda> =
    let terrain = agenda.Terrain
    let count =
        if Agenda.isRecord agenda agenda.Unchallenged.Head.Value then
            1
        else
            min Abreast agenda.Unchallenged.Length
    let now, later = List.splitAt count agenda.Unchallenged
    let job (context: Context) (one: Arrival) =
        let x, y = LocalRun.pair one.Run
        let known = Array.append (Agenda.answers agenda) [| for cut in one.Run.Cuts -> cut.Reply |]
        ask {
            let! found =
                Challenge.run
                    (Context.part 0 context)
                    terrain
                    known
                    (x, y)
                    (Archive.isConverged one || Terrain.isRandom terrain)
            let replies = Array.append (found.Better |> Option.map _.Reply |> Option.toArray) found.Ties
            let! runs =
                Ask.all (replies |> Array.map (fun reply -> LocalRun.start (Context.part 1 context) [] (x, reply)))
                |> Ask.map (Array.choose id)
            let! others = Ask.all (runs |> Array.map (candidate context terrain (0, one.Depth + 1)))
            let liked = others |> Array.choose id |> Array.sortBy _.Value |> Array.tryHead
            return (one, found, liked), runs |> Array.tryFind (LocalRun.isFeasible >> not)
        }
    abreast context job now
    |> Ask.counted
    |> Ask.map (fun (found, spent) ->
        let next = {
            agenda with
                Unchallenged = later
                ChallengeCost = max agenda.ChallengeCost (float spent / float count)
                Infeasible = List.tryPick snd found |> Option.orElse agenda.Infeasible
        }
        List.fold Agenda.settle next (List.map fst found))

let private descend (context: Context) (agenda: Agenda) : Ask<Agenda> =
    let now, later = List.splitAt (min Abreast agenda.Queue.Length) agenda.Queue
    let allowed = min agenda.Allowance (context.Left / float (2 * now.Length))
    let ended = agenda.Refuted @ agenda.Archive |> List.filter (fun one -> LocalRun.hasEnded one.Run)
    let shouldPause (run: LocalRun) =
        LocalRun.hasLevelledOff context.Task run
        || List.exists (Archive.isSame agenda.Terrain (LocalRun.pair run)) ended
    let job (context: Context) (start: Restart) =
        (if start.Against.IsEmpty then
             LocalRun.start context [] start.From
             |> Attempt.bind (LocalRun.advance context shouldPause allowed >> surely)
         else
             Jump.slide context agenda.Terrain allowed start.Against start.From)
        |> Attempt.bind (candidate context agenda.Terrain (1, start.Refutations))
        |> Attempt.map (fun found -> start, found)
    abreast context job now
    |> Ask.map (List.choose id >> List.fold Agenda.arriveFrom { agenda with Queue = later })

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
            let! edge = passedBy (Context.part 1 context) agenda.Terrain lure.Liked.Refutations pair |> surely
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
    |> Ask.bind (candidate context agenda.Terrain (best.Arrivals, 0))
    |> Ask.counted
    |> Ask.map (fun (found, spent) -> {
        agenda with
            Archive = { best with Arrivals = 0 } :: agenda.Archive.Tail
            Unchallenged = Option.toList found
            Refined = agenda.Refined + float spent
    })

/// The next piece of work, or None if there is none.
let step (context: Context) (agenda: Agenda) : Ask<Agenda> option =
    let unfinished =
        agenda.Archive
        |> List.tryHead
        |> Option.filter (fun best -> best.Arrivals > 0 && not (LocalRun.hasEnded best.Run))
    let most, isExhausted = LastShare * context.Left - 2.0 * agenda.ChallengeCost, Agenda.isExhausted agenda
    let due =
        if isExhausted && agenda.Queue.IsEmpty then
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
        |> Option.exists (fun best ->
            due > max (2.0 * agenda.ChallengeCost) (min (most / 2.0) (LocalRun.spent best.Run)))
    then
        Some(refine context agenda due)
    elif not agenda.Queue.IsEmpty then
        Some(descend context agenda)
    elif isExhausted then
        None
    else
        Some(scout context agenda)

/// Finds the follower's best answer to the caller's start, so that a global search does not end worse than it began.
[<RequireQualifiedAccess>]
module internal Zbo.Core.StartChallenge

/// While the follower has shown one optimum only, the first run has solved it at the start. A search for others there
/// may then take this share of what is left.
[<Literal>]
let private StartShare = 0.03

/// Whether the start may be better than the best pair, and a search there is worth its cost.
let isDue (context: Context) (agenda: Agenda) : bool =
    let mayBeBest =
        match agenda.AtStart with
        | Unexamined -> true
        | AtLeast floor -> Agenda.isRecord agenda floor
        | Searched -> false
    mayBeBest
    && agenda.Unchallenged.IsEmpty
    && agenda.Terrain.OfFollower.IsSome
    && (agenda.HasRivals || agenda.ChallengeCost < StartShare * context.Left)

/// In a worst case, ψ at the start is at least the cost at any known y. That may spare the search there.
let bound (context: Context) (agenda: Agenda) : Ask<Agenda> =
    Array.append (Agenda.answers agenda) (Agenda.rivals agenda)
    |> Array.distinct
    |> Array.map (Terrain.judged agenda.Terrain Upper context.Task.StartX)
    |> Ask.all
    |> Ask.map (fun heights ->
        let known = Array.map Probes.meanOfFinite heights |> Array.filter System.Double.IsFinite
        { agenda with AtStart = AtLeast(Array.fold max -infinity known) })

/// Some work, with the search at the start beside it. If that pair is the best so far, a run starts from it.
let beside (context: Context) (before: Agenda) (work: Ask<Agenda>) : Ask<Agenda> =
    let terrain, x = before.Terrain, context.Task.StartX
    attempt {
        let! found =
            Challenge.run context terrain (Agenda.rivals before) (x, context.Task.StartY) false |> surely
        let! best = Done(found.Better |> Option.orElse (Array.tryHead found.Optima))
        return! Arrival.passedBy (Context.part -1 context) terrain 1 (x, best.Reply)
    }
    |> Ask.both work
    |> Ask.map (function
        | agenda, Some start when Agenda.isRecord agenda start.Value -> {
            agenda with
                AtStart = Searched
                Archive = Archive.add terrain start agenda.Archive
                Queue = Restart.at (LocalRun.pair start.Run) start.Value 1 :: agenda.Queue
          }
        | agenda, _ -> { agenda with AtStart = Searched })

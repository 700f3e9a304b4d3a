/// Finds the follower's best answer to the caller's start, so that a global search does not end worse than it began.
[<RequireQualifiedAccess>]
module internal Zbo.Core.StartChallenge

open Zbo.Core.GlobalConstants

/// Whether the start may be better than the best pair, and a search there is worth its cost.
let isDue (context: Context) (search: Multistart) : bool =
    let mayBeBest =
        match search.AtStart with
        | Unexamined -> true
        | AtLeast floor -> Multistart.isRecord search floor
        | Searched -> false
    mayBeBest
    && search.Unchallenged.IsEmpty
    && search.Problem.OfFollower.IsSome
    && (search.HasRivals || search.ChallengeCost < StartShare * context.Left)

/// In a worst case, ψ at the start is at least the cost at any known y. That may spare the search there.
let bound (context: Context) (search: Multistart) : Ask<Multistart> =
    Array.append (Multistart.answers search) (Multistart.rivals search)
    |> Array.distinct
    |> Array.map (GlobalProblem.judged search.Problem Upper context.Task.StartX)
    |> Ask.all
    |> Ask.map (fun heights ->
        let known = Array.map Probes.meanOfFinite heights |> Array.filter System.Double.IsFinite
        { search with AtStart = AtLeast(Array.fold max -infinity known) })

/// Some work, with the search at the start beside it. If that pair is the best so far, a run starts from it.
let beside (context: Context) (before: Multistart) (work: Ask<Multistart>) : Ask<Multistart> =
    let problem, x = before.Problem, context.Task.StartX
    attempt {
        let! found =
            Challenge.run context problem (Multistart.rivals before) (x, context.Task.StartY) false |> surely
        let! best = Done(found.Better |> Option.orElse (Array.tryHead found.Optima))
        return! LocalSolution.passedBy (Context.part -1 context) problem 1 (x, best.Reply)
    }
    |> Ask.both work
    |> Ask.map (function
        | search, Some start when Multistart.isRecord search start.Value -> {
            search with
                AtStart = Searched
                Archive = Archive.add problem start search.Archive
                Queue = Restart.at (LocalRun.pair start.Run) start.Value 1 :: search.Queue
          }
        | search, _ -> { search with AtStart = Searched })

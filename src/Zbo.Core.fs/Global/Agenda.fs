namespace Zbo.Core

/// A pair from which to run Auto's loop.
type internal Restart = {
    From: float[] * float[]
    /// ψ there, or infinity where y is not the follower's answer.
    Promise: float
    /// The rivals to whose side the run must not cross.
    Against: Branch list
    /// The refutations in a row that led to it.
    Refutations: int
}

[<RequireQualifiedAccess>]
module internal Restart =
    let at (pair: float[] * float[]) (promise: float) (refutations: int) : Restart = {
        From = pair
        Promise = promise
        Against = []
        Refutations = refutations
    }

/// A pair that the leader would like, where the follower prefers a rival answer; and an x at which it may not.
type internal Lure = { Liked: Restart; Rival: float[]; Anchor: float[] }

/// What is known of ψ at the caller's start.
type internal StartValue =
    | Unexamined
    | AtLeast of float
    /// The follower's best answer there has been looked for.
    | Searched

/// What a global search knows, and what it has still to try.
[<NoEquality; NoComparison>]
type internal Agenda = {
    Terrain: Terrain
    Archive: Arrival list
    Refuted: Arrival list
    /// The latest pair whose follower withstood the search, and that breaks a constraint of the leader's.
    Infeasible: LocalRun option
    HasRivals: bool
    /// The two costs have been tested for being one.
    IsClassified: bool
    /// The latest answers that have refuted a pair, which every later challenge tries.
    Refuters: float[] list
    AtStart: StartValue
    /// The work in hand, and the starts that wait for the end of a cycle of scouting.
    Unchallenged: Arrival list
    Lures: Lure list
    Queue: Restart list
    Deferred: Restart list
    /// Where the next pass of smoothing samples, unless it starts from the whole box.
    Window: Box option
    /// The rounds of scouting so far, and those made when a new optimum was last found.
    Rounds: int
    FruitfulAt: int
    /// The evaluations that a local run may take, those of the dearest challenge, and those spent on going on with the best run.
    Allowance: float
    ChallengeCost: float
    Refined: float
}

/// Reading and updating the agenda, with no evaluation.
[<RequireQualifiedAccess>]
module internal Agenda =
    /// A chain of refutations ends after so many.
    [<Literal>]
    let private Deepest = 3

    /// The refuted answers from which a trial x is solved too.
    [<Literal>]
    let private TrackedBranches = 2

    /// The rounds of a cycle of scouting: passes of smoothing, and then all other kinds of start.
    [<Literal>]
    let Cycle = 4

    /// The search may end once the basins that it has not seen are expected to fill less than this share of the box.
    [<Literal>]
    let private Unseen = 0.02

    let start (terrain: Terrain) (allowance: float) (first: Arrival option) : Agenda = {
        Terrain = terrain
        Archive = []
        Refuted = []
        Infeasible = None
        HasRivals = false
        IsClassified = false
        Refuters = []
        AtStart = Unexamined
        Unchallenged = Option.toList first
        Lures = []
        Queue = []
        Deferred = []
        Window = None
        Rounds = 0
        FruitfulAt = 0
        Allowance = allowance
        ChallengeCost = 0.0
        Refined = 0.0
    }

    /// Whether a value would be a new best.
    let isRecord (agenda: Agenda) (value: float) : bool =
        agenda.Archive |> List.forall (fun known -> value < known.Value - Archive.tie agenda.Terrain)

    /// The pairs that have withstood a challenge, with the answer first. The exchange method challenges its own, so a
    /// budget that ends before their second challenge does not lose them.
    let optima (agenda: Agenda) : Arrival list =
        let terrain = agenda.Terrain
        let hasWithstood (one: Arrival) =
            terrain.IsZeroSum
            && not (LocalRun.known one.Run).Found.WorstCases.IsEmpty
            && not (List.exists (Archive.isSame terrain (LocalRun.pair one.Run)) agenda.Refuted)
        List.foldBack (Archive.add terrain) (List.filter hasWithstood agenda.Unchallenged) agenda.Archive
        |> Archive.answers terrain

    let private isElsewhere (agenda: Agenda) (y: float[]) (other: float[]) : bool =
        agenda.Terrain.OfFollower.IsSome
        && Landscape.distance (Terrain.boxOf InY agenda.Terrain) y other > Challenge.SameBasin

    /// The follower's answers from which trials are solved: the best pair's, and refuted ones that would be better.
    let answers (agenda: Agenda) : float[][] =
        let keep (kept: float[] list) (y: float[]) =
            if List.forall (isElsewhere agenda y) kept then kept @ [ y ] else kept
        List.truncate 1 agenda.Archive @ (agenda.Refuted |> List.filter (_.Value >> isRecord agenda))
        |> List.map (_.Run >> LocalRun.pair >> snd)
        |> List.fold keep []
        |> List.truncate (1 + TrackedBranches)
        |> Array.ofList

    /// The y that are known to matter: the follower's best at some refuted pairs, and the best pair's worst cases.
    let rivals (agenda: Agenda) : float[][] = [|
        yield! agenda.Refuters
        for best in List.truncate 1 agenda.Archive do
            for one in (LocalRun.known best.Run).Found.WorstCases -> one.Y
    |]

    /// Notes that runs have started from some pairs.
    let leave (starts: Restart list) (agenda: Agenda) : Agenda =
        let left (one: Arrival) = {
            one with
                IsLeft = one.IsLeft || starts |> List.exists (fun start -> start.From = LocalRun.pair one.Run)
        }
        { agenda with Archive = List.map left agenda.Archive }

    /// Takes in where a run has come to. Only a pair that is news waits for a challenge.
    let arrive (agenda: Agenda) (found: Arrival) : Agenda =
        let terrain, isSame = agenda.Terrain, Archive.isSame agenda.Terrain (LocalRun.pair found.Run)
        // Under noise few runs end, so there a pause is as good as an end.
        let isOnItsWay =
            not (LocalRun.hasEnded found.Run) && not (Terrain.isRandom terrain || isRecord agenda found.Value)
        if isOnItsWay || Archive.covers terrain found agenda.Archive then
            { agenda with Archive = Archive.credit terrain found agenda.Archive }
        elif
            found.Cuts.IsEmpty
            && found.Arrivals > 0
            && List.exists isSame agenda.Refuted
            && not (List.exists isSame agenda.Archive)
        then
            agenda
        else
            { agenda with Unchallenged = Archive.add terrain found agenda.Unchallenged }

    /// The same for a run from a restart. One that has ended above its start has crossed a jump on the way.
    let arriveFrom (agenda: Agenda) (start: Restart, found: Arrival) : Agenda =
        let (x, y), (anchor, own) = LocalRun.pair found.Run, start.From
        let hasJumped =
            found.Value > start.Promise + Archive.tie agenda.Terrain
            && isElsewhere agenda y own
            && start.Refutations < Deepest
            && not agenda.Terrain.IsZeroSum
        let lure = {
            Liked = { start with From = x, own; Refutations = start.Refutations + 1 }
            Rival = y
            Anchor = anchor
        }
        arrive { agenda with Lures = (if hasJumped then lure :: agenda.Lures else agenda.Lures) } found

    /// Takes in a challenge. `other` is the pair that the leader likes best among the better and the tied answers.
    let settle (known: Agenda) (one: Arrival, found: Challenged, other: Arrival option) : Agenda =
        let agenda, terrain, (x, y) =
            { known with HasRivals = known.HasRivals || found.HasRivals }, known.Terrain, LocalRun.pair one.Run
        let movedOn (reply: float[]) (agenda: Agenda) =
            let restart =
                other
                |> Option.fold
                    (fun _ liked -> Restart.at (LocalRun.pair liked.Run) liked.Value)
                    (Restart.at (x, reply) infinity)
            {
                agenda with
                    Archive = Option.foldBack (Archive.add terrain) other agenda.Archive
                    Queue = if one.Depth < Deepest then restart (one.Depth + 1) :: agenda.Queue else agenda.Queue
            }
        match found.Better, other with
        | None, Some liked when liked.Value < one.Value - Archive.tie terrain -> movedOn y agenda
        | None, _ ->
            let isNew =
                agenda.Archive
                |> List.forall (fun old ->
                    old.Arrivals = 0
                    || abs (old.Value - one.Value) > Archive.tie terrain && not (Archive.isSame terrain (x, y) old))
            {
                agenda with
                    Archive = Archive.add terrain one agenda.Archive
                    FruitfulAt = if isNew then agenda.Rounds else agenda.FruitfulAt
            }
        | Some better, _ when isElsewhere agenda better.Reply y ->
            let lure = {
                Liked = { Restart.at (x, y) one.Value (one.Depth + 1) with Against = one.Cuts }
                Rival = better.Reply
                Anchor = one.Run.Runs.Method.Problem.StartX
            }
            // A pair in the same place may have withstood its challenge by luck.
            let doubted, sound = agenda.Archive |> List.partition (Archive.isSame terrain (x, y))
            {
                movedOn better.Reply { agenda with Archive = sound } with
                    Unchallenged = doubted @ agenda.Unchallenged
                    Refuters = List.truncate TrackedBranches (better.Reply :: agenda.Refuters)
                    Refuted = List.truncate Archive.Capacity (one :: agenda.Refuted)
                    Lures =
                        if one.Depth < Deepest && not terrain.IsZeroSum then
                            lure :: agenda.Lures
                        else
                            agenda.Lures
            }
        | Some better, _ -> movedOn better.Reply agenda

    /// Whether new starts have stopped finding anything: for a cycle, and for as long as they did find something. While
    /// the count of optima and runs suggests that more are hidden (Boender and Rinnooy Kan, 1987), it takes three cycles.
    let isExhausted (agenda: Agenda) : bool =
        let reached = agenda.Archive |> List.filter (fun one -> one.Arrivals > 0)
        let optima, runs = float (reached.Length + agenda.Refuted.Length), float (List.sumBy _.Arrivals reached)
        let isCovered = runs > 1.0 && optima * (optima + 1.0) < Unseen * runs * (runs - 1.0)
        agenda.Rounds % Cycle = 0
        && agenda.Rounds - agenda.FruitfulAt >= max ((if isCovered then 1 else 3) * Cycle) agenda.FruitfulAt

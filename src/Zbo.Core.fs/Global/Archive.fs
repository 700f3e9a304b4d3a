namespace Zbo.Core

/// The pairs whose follower has withstood a global search, best first.
[<RequireQualifiedAccess>]
module internal Archive =
    /// Pairs within this share of the box are one, without noise and with.
    [<Literal>]
    let private SamePlace = 2e-3

    [<Literal>]
    let private SameUnderNoise = 5e-2

    /// The leader's costs tie within this share of what they change by over a length.
    [<Literal>]
    let private Tie = 1e-6

    /// The most pairs that are kept.
    [<Literal>]
    let Capacity = 20

    /// So many pairs of one value are enough: a flat ψ has no end of them.
    [<Literal>]
    let private MostTies = 4

    let tie (terrain: Terrain) : float =
        let model = terrain.OfLeader
        Tie * Quadratic.span (LevelModel.cost model)
        + Sample.significant * (LevelModel.noise terrain.Ground model)[0] / sqrt (float terrain.Judges.Length)

    let isSame (terrain: Terrain) (x: float[], y: float[]) (known: Arrival) : bool =
        let ownX, ownY = LocalRun.pair known.Run
        // Of equal peaks, any may be the answer's.
        let inY =
            if terrain.OfFollower.IsSome && not terrain.IsZeroSum then
                Landscape.distance (Terrain.boxOf InY terrain) y ownY
            else
                0.0
        max (Landscape.distance (Terrain.boxOf InX terrain) x ownX) inY
        < (if Terrain.isRandom terrain then SameUnderNoise else SamePlace)

    let isConverged (candidate: Arrival) : bool =
        LocalRun.verdict candidate.Run |> Option.exists _.IsConverged

    /// Lower is better. Of two that tie, one that passed the local checks is.
    let private rank (terrain: Terrain) (candidate: Arrival) : float =
        candidate.Value - (if isConverged candidate then tie terrain else 0.0)

    /// The standard errors by which one pair must be lower to go before another that has run for longer.
    [<Literal>]
    let private Clearly = 2.0

    /// Under noise the lower value may be luck, and the longer run is the better.
    let private standing (one: Arrival) : bool * float = isConverged one, one.Run.Spent

    /// Puts first the longest run that the judging scenarios cannot tell from the lowest.
    let private withProvenFirst (ranked: Arrival list) : Arrival list =
        let isLevel (one: Arrival) =
            let rises = Sample.finite (Vec.subtract one.Judged ranked.Head.Judged)
            Probes.meanOfFinite rises <= Clearly * Sample.standardError rises
        let first =
            ranked
            |> List.indexed
            |> List.filter (fun (k, one) -> k = 0 || isLevel one)
            |> List.maxBy (snd >> standing)
        snd first :: List.removeAt (fst first) ranked

    /// Adds a pair. Of two in one place the better stays, with the arrivals of both. A run that has gone on replaces itself.
    let add (terrain: Terrain) (candidate: Arrival) (archive: Arrival list) : Arrival list =
        let isEarlier (one: Arrival) =
            obj.ReferenceEquals(one.Run.Runs, candidate.Run.Runs)
        let same, others =
            archive
            |> List.filter (isEarlier >> not)
            |> List.partition (isSame terrain (LocalRun.pair candidate.Run))
        let all = same @ [ candidate ]
        let kept =
            if Terrain.isRandom terrain then
                List.maxBy standing all
            else
                // A y that is a little off can lower the leader's cost, so the checks count for more than the value.
                all |> List.minBy (fun one -> not (isConverged one), one.Value)
        { kept with Arrivals = List.sumBy _.Arrivals all; IsLeft = List.exists _.IsLeft all } :: others
        |> List.sortBy (rank terrain)
        |> (if Terrain.isRandom terrain then withProvenFirst else id)
        |> List.truncate Capacity

    /// A run is mature once it has made this share of the evaluations of the longest.
    [<Literal>]
    let private Mature = 0.25

    /// The pairs with the answer first. Under noise a short run's y is off, which can make its value fiction, so the
    /// answer is the best run that has converged or is mature.
    let answers (terrain: Terrain) (archive: Arrival list) : Arrival list =
        let longest = archive |> List.fold (fun most one -> max most one.Run.Spent) 0.0
        let isMature (one: Arrival) =
            isConverged one || one.Run.Spent >= Mature * longest
        match List.tryFindIndex isMature archive with
        | Some k when Terrain.isRandom terrain -> archive[k] :: List.removeAt k archive
        | _ -> archive

    /// Counts a pair's arrivals for the known pair in its place, if there is one.
    let credit (terrain: Terrain) (candidate: Arrival) (archive: Arrival list) : Arrival list =
        match archive |> List.tryFindIndex (isSame terrain (LocalRun.pair candidate.Run)) with
        | Some k -> List.updateAt k { archive[k] with Arrivals = archive[k].Arrivals + candidate.Arrivals } archive
        | None -> archive

    /// Whether a pair adds nothing but an arrival, so that it needs no challenge.
    let covers (terrain: Terrain) (candidate: Arrival) (archive: Arrival list) : bool =
        let merged = add terrain candidate archive
        let isLevel (one: Arrival) =
            abs (one.Value - candidate.Value) <= tie terrain && (isConverged one || not (isConverged candidate))
        not (merged |> List.exists (fun one -> obj.ReferenceEquals(one.Run, candidate.Run)))
        || (List.filter isLevel archive).Length >= MostTies

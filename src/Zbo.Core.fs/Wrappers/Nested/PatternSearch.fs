namespace Zbo.Core

open Zbo.Core.NestedConstants

/// Where a search of the follower's lattice stands. A pattern is the values of all its variables but the real ones.
[<NoEquality; NoComparison>]
type internal PatternSearch = { Seen: Map<float[], Answered>; Learnt: Knowledge }

/// The follower's best patterns at one x: by models while they are exact, and else by unit moves as well.
[<RequireQualifiedAccess>]
module internal PatternSearch =
    let private count (query: Query) : float =
        Lattice.count (query.Own |> Array.filter (_.Takes.IsReal >> not))

    /// Every pattern, with the real variables of a y.
    let private all (query: Query) (y: float[]) : float[][] =
        let spread (sofar: float[][]) (i: int, one: Variable) =
            let values =
                match one.Takes with
                | Real -> [| y[i] |]
                | Listed rising -> rising
                | _ -> [| one.Least .. one.Most |]
            sofar |> Array.collect (fun own -> values |> Array.map (fun value -> Array.updateAt i value own))
        Array.fold spread [| y |] (Array.indexed query.Own)

    let best (search: PatternSearch) : Answered =
        Seq.minBy Knowledge.rank search.Seen.Values

    /// Solves the real variables from some y, and keeps the best answer with each pattern.
    let visit (query: Query) (ys: float[][]) (search: PatternSearch) : Ask<PatternSearch> =
        let keep (sofar: PatternSearch) (found: Answered, models: LevelModel option) =
            let pattern = Lattice.pattern query.Own found.Taken
            let isBetter (others: seq<Answered>) =
                others |> Seq.forall (fun one -> Knowledge.rank found < Knowledge.rank one)
            {
                sofar with
                    Seen =
                        if isBetter (Option.toList (sofar.Seen.TryFind pattern)) then
                            sofar.Seen.Add(pattern, found)
                        else
                            sofar.Seen
                    Learnt.Slopes = if isBetter sofar.Seen.Values then models else sofar.Learnt.Slopes
            }
        Ask.all (Array.map (RealPart.solve query search.Learnt.Slopes) ys)
        |> Ask.map (Array.fold keep search)

    let private visitNew (query: Query) (ys: float[][]) (search: PatternSearch) : Ask<PatternSearch> =
        let pattern = Lattice.pattern query.Own
        visit query (ys |> Array.distinctBy pattern |> Array.filter (pattern >> search.Seen.ContainsKey >> not)) search

    /// The models' word on all patterns, or where those are too many on the best that the surrogate's choice of a point
    /// comes to. Gives which it is.
    let private predicted (query: Query) (known: Knowledge) (models: Quadratic[], centre: float[]) : Answered[] * bool =
        let predict = PatternModel.predict query (models, centre)
        let widths = query.Own |> Array.map (fun one -> Chart.width false one 1.0)
        let improve (found: Answered list) (turn: int) =
            let from = (List.minBy Knowledge.rank found).Taken
            let chart = Chart.create (query.Own, widths) (Everywhere, [||]) from
            let merit (site: float[]) =
                let own = predict (chart.ChoiceAt site) in
                own.Outputs[0] + own.Shortfall * Quadratic.span models[0] / Scales.ExactShare
            let radius = query.Own |> Array.map (fun one -> if one.Takes.IsReal then 0.0 else pown 0.5 turn)
            Acquisition.next
                (chart, None)
                merit
                (chart.SiteOf from, radius)
                ([| for one in found -> chart.SiteOf one.Taken |], 1)
                (Key.child turn query.Whole.Key)
            |> Option.fold (fun sofar site -> predict (chart.ChoiceAt site) :: sofar) found
        if count query <= (if Lattice.isMixed query.Own centre then MostPrograms else MostPredicted) then
            (if Lattice.isMixed query.Own centre then
                 all query centre
             else
                 PatternModel.cheapest query known (models, centre) (all query centre))
            |> Array.map predict,
            true
        else
            Array.ofList (List.fold improve [ predict centre ] [ 0 .. Starts - 1 ]), false

    /// Some ties, or where they are too many those that a model of the leader's outputs puts first.
    let private favoured (query: Query) (ties: Answered[]) : Ask<Answered[]> =
        if ties.Length <= MostTies then
            Done ties
        else
            let order (models: Quadratic[], _: bool) =
                Knowledge.byRule query [| for one in ties -> one, PatternModel.at (models, ties[0].Taken) one.Taken |]
            PatternModel.measure query Upper None ties[0].Taken
            |> Ask.map (Option.fold (fun _ -> order) ties >> Array.truncate MostTies)

    /// Tries what the models around a y predict. Unless they prove exact, it tries the unit moves too, and goes on from a better y.
    let rec private descend (query: Query) (left: int) (y: float[]) (search: PatternSearch) : Ask<PatternSearch> =
        ask {
            let! measured = PatternModel.measure query Lower search.Learnt.Patterns y
            let guesses, isAll =
                measured
                |> Option.fold (fun _ (models, _) -> predicted query search.Learnt (models, y)) ([||], false)
            let! ties = favoured query (Knowledge.ties query search.Learnt guesses)
            let isExact =
                measured
                |> Option.exists (fun (models, isRight) ->
                    isRight && (Array.forall Quadratic.isLinear models[1..] || not (Lattice.isMixed query.Own y)))
            let wanted =
                if isExact && isAll then
                    ties
                else
                    Array.append ties (Array.truncate 2 (Array.sortBy Knowledge.rank guesses))
            let! next =
                visitNew query (Array.map _.Taken wanted) { search with Learnt.Patterns = Option.map fst measured }
            let agrees (one: Answered) =
                let own = next.Seen[Lattice.pattern query.Own one.Taken]
                own.Shortfall = 0.0
                && abs (own.Outputs[0] - one.Outputs[0])
                   <= SqpConstants.Proximal * (abs one.Outputs[0] + Quadratic.span (fst measured.Value).[0])
            if isExact && isAll && Array.forall agrees ties then
                return next
            else
                let! around = visitNew query (Array.append [| y |] (Lattice.neighbours query.Own Everywhere y)) next
                let found, own = best around, around.Seen[Lattice.pattern query.Own y]
                return!
                    (if left > 0 && Knowledge.rank found < Knowledge.rank own then
                         descend query (left - 1) found.Taken around
                     else
                         Done around)
        }

    /// Searches from a y, and from other starts. A lattice that is no larger than its models' points is tried whole.
    let run (query: Query) (known: Knowledge) (y: float[], others: float[][]) : Ask<PatternSearch> =
        let isMixed, blank = Lattice.isMixed query.Own y, { Seen = Map.empty; Learnt = known }
        let few =
            if query.IsChallenge then (if isMixed then MostSolved else MostEnumerated)
            elif isMixed then 2.0
            else 2.0 + 4.0 * float y.Length
        let elsewhere (search: PatternSearch) =
            visit query others search
            |> Ask.bind (fun next ->
                if next.Seen.IsEmpty then
                    Done next
                else
                    let found = (best next).Taken
                    let moves = if query.IsChallenge then Lattice.neighbours query.Own Everywhere found else [||]
                    visitNew query moves next
                    |> Ask.bind (fun last ->
                        let isBetter =
                            search.Seen.IsEmpty || Knowledge.rank (best last) < Knowledge.rank (best search)
                        if isBetter && not (search.Seen.IsEmpty && (best last).Shortfall > 0.0) then
                            descend query MostMoves (best last).Taken last
                        else
                            Done last))
        if count query <= few then
            visit query (Array.append (all query y) (if isMixed then others else [||])) blank
        else
            descend query MostMoves y blank |> Ask.bind elsewhere

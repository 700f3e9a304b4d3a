namespace Zbo.Core

/// Which half of a complementary pair is 0.
type internal Side =
    /// The row is 0, and its multiplier at least 0.
    | Tight
    /// The multiplier is 0, and the row at most 0.
    | Loose
    /// Neither need be, which relaxes the problem.
    | Undecided

/// A quadratic program whose last variables are the multipliers of some rows. Of each such pair, one must be 0.
type internal Complementary = { Relaxed: Qp; Pairs: Row[] }

/// The best point for one choice of sides.
type internal Piece = {
    Sides: Side[]
    Solution: Optimum
    /// The program's value there, and its own multiplier for each pair's row and for that row's multiplier.
    Cost: float
    OfRows: float[]
    OfSigns: float[]
}

/// How far a search goes: over a few pieces, over all that a walk reaches, or then over any others too.
type internal Scope =
    | Brief
    | Nearby
    | Anywhere

/// Quadratic programs with complementarity: a walk over neighbouring pieces, and branch and bound as far as time allows.
[<RequireQualifiedAccess>]
module internal Complementarity =
    /// The least curvature. It gives a linear program one answer, the nearest, and changes no vertex.
    [<Literal>]
    let private Proximal = 1e-8

    /// A row or a multiplier this small is 0.
    [<Literal>]
    let Tie = 1e-7

    /// A piece must gain this share of all that has been gained to be worth walking on from.
    [<Literal>]
    let private Worthwhile = 1e-3

    /// The cubed sizes of the programs that one search may solve, about a tenth of a second, and their largest number.
    [<Literal>]
    let private Work = 1.2e8

    [<Literal>]
    let private MostNodes = 400.0

    let private first (problem: Complementary) : int =
        problem.Relaxed.Linear.Length - problem.Pairs.Length

    let private price (problem: Complementary) (sides: Side[]) : float =
        float (first problem + (sides |> Array.filter (fun side -> not side.IsLoose)).Length) ** 3.0
        |> max (Work / MostNodes)

    /// Solves one piece. Where its cost is not convex, the cost's slope at the centre leads.
    let onPiece (problem: Complementary) (centre: float[]) (sides: Side[]) : Piece option =
        let qp, size, start = problem.Relaxed, centre.Length, first problem
        let where (isWanted: Side -> bool) =
            sides |> Array.map isWanted |> Dense.indicesOf
        let tight, others, signed =
            where _.IsTight, where (fun s -> not s.IsTight), where (fun s -> not s.IsLoose)
        let kept = Array.append [| 0 .. start - 1 |] (Array.map ((+) start) signed)
        let origin = Dense.scatter size kept (Dense.pick kept centre)
        let restricted (row: Row) = { Normal = Dense.pick kept row.Normal; Offset = Qp.at origin row }
        let sign (k: int) (pair: int) = {
            Normal = Dense.scatter kept.Length [| start + k |] [| -1.0 |]
            Offset = -origin[start + pair]
        }
        let rows (chosen: int[]) =
            chosen |> Array.map (Array.get problem.Pairs)
        let piece (found: Optimum) =
            let point = Vec.add origin (Dense.scatter size kept found.Minimiser)
            let ofZeros, ofTight = Array.splitAt qp.Zeros.Length found.OfZeros
            let ofLimits, ofPairs = Array.splitAt qp.Limits.Length found.OfLimits
            let ofOthers, ofSigns = Array.splitAt others.Length ofPairs
            {
                Sides = sides
                Solution = { Minimiser = point; OfZeros = ofZeros; OfLimits = ofLimits }
                Cost = Qp.value qp point
                OfRows = Dense.scatter sides.Length (Array.append tight others) (Array.append ofTight ofOthers)
                OfSigns = Dense.scatter sides.Length signed ofSigns
            }
        Qp.solve (max Proximal) {
            Square = qp.Square
            Linear = Dense.pick kept (Qp.slope qp origin)
            Zeros = Array.append qp.Zeros (rows tight) |> Array.map restricted
            Limits =
                Array.append (Array.append qp.Limits (rows others) |> Array.map restricted) (Array.mapi sign signed)
        }
        |> Option.map piece

    /// How far each pair's row, and its multiplier, is from 0.
    let private gaps (problem: Complementary) (point: float[]) : (float * float)[] =
        problem.Pairs |> Array.mapi (fun k row -> -(Qp.at point row), point[first problem + k])

    let private nearer (slack: float, multiplier: float) : Side =
        if multiplier > max slack Tie then Tight else Loose

    let sidesAt (problem: Complementary) (point: float[]) : Side[] = gaps problem point |> Array.map nearer

    /// Branches on the pair that is furthest from complementary, depth first. Gives the best piece that costs less
    /// than the bound, and the work that is left, which is negative if the search was cut short.
    let private branch
        (problem: Complementary)
        (centre: float[])
        (bound: float)
        (work: float)
        (root: Side[])
        : Piece option * float =
        let rec visit (best: Piece option, work: float) (sides: Side[]) =
            let left, bound =
                work - price problem sides, best |> Option.fold (fun _ piece -> piece.Cost - Tie * abs piece.Cost) bound
            match if left < 0.0 then None else onPiece problem centre sides with
            | Some piece when piece.Cost < bound ->
                let found = gaps problem piece.Solution.Minimiser
                let breaches =
                    Array.map2 (fun (side: Side) (a, b) -> if side.IsUndecided then min a b else 0.0) sides found
                if breaches |> Array.forall (fun breach -> breach <= Tie / 100.0) then
                    let decided (side: Side) (slack: float, multiplier: float) =
                        if not side.IsUndecided then side
                        elif multiplier > slack then Tight
                        else Loose
                    Some { piece with Sides = Array.map2 decided sides found }, left
                else
                    let worst = System.Array.IndexOf(breaches, Array.max breaches)
                    (if (nearer found[worst]).IsTight then [ Tight; Loose ] else [ Loose; Tight ])
                    |> List.fold (fun state side -> visit state (Array.updateAt worst side sides)) (best, left)
            | _ -> best, left
        visit (None, work) root

    /// Goes from piece to piece across the pairs of which both halves are 0: all that predict a gain at once, and if
    /// that fails, by trying their combinations. `reference` is the cost from which gains count.
    let rec private walk (problem: Complementary) (reference: float) (work: float) (here: Piece) : Piece * float =
        let point = here.Solution.Minimiser
        let isTied = gaps problem point |> Array.map (fun (slack, multiplier) -> max slack multiplier <= Tie)
        let bound = here.Cost - Worthwhile * abs (reference - here.Cost) - Tie * Tie
        let flipped (k: int) (side: Side) =
            match side with
            | Tight when isTied[k] && here.OfSigns[k] > 0.0 -> Loose
            | Loose when isTied[k] && here.OfRows[k] > 0.0 -> Tight
            | _ -> side
        let next =
            match branch problem point bound work (Array.mapi flipped here.Sides) with
            | None, left when Array.contains true isTied ->
                branch
                    problem
                    point
                    bound
                    left
                    (Array.map2 (fun tied side -> if tied then Undecided else side) isTied here.Sides)
            | found -> found
        match next with
        | Some better, left -> walk problem reference left better
        | None, left -> here, left

    /// The local minimum that a walk reaches from a point that about meets every row, and whether no neighbouring piece
    /// was left untried.
    let solve (scope: Scope) (problem: Complementary) (start: float[]) : (Piece * bool) option =
        let reference, all = Qp.value problem.Relaxed start, Array.create problem.Pairs.Length Undecided
        onPiece problem start (sidesAt problem start)
        |> Option.map (fun own ->
            let local, left = walk problem reference (if scope.IsBrief then Work / 30.0 else Work) own
            let bound = local.Cost - Worthwhile * abs (reference - local.Cost) - Tie
            // One dive decides a pair at a time, so a search that cannot afford half of that finds nothing.
            let isAffordable = price problem all * float all.Length / 2.0 < left
            match
                if scope.IsAnywhere && isAffordable then
                    fst (branch problem local.Solution.Minimiser bound left all)
                else
                    None
            with
            | Some better -> fst (walk problem reference (Work / 4.0) better), false
            | None -> local, left >= 0.0)

namespace Zbo.Core

open System

/// The linear function Normal·v + Offset. Tolerances take the normal to be about 1 long at most.
type internal Row = { Normal: float[]; Offset: float }

/// Minimise Linear·v + ½vᵀ·Square·v where some rows are 0 and others at most 0. Square may cover the first variables only.
type internal Qp = { Square: float[][]; Linear: float[]; Zeros: Row[]; Limits: Row[] }

/// A minimiser, with the multiplier of each row.
type internal Optimum = { Minimiser: float[]; OfZeros: float[]; OfLimits: float[] }

/// A basis that is turned, as normals are added, so that the kth of them has no part along the vectors after the kth.
[<Sealed>]
type internal Triangle(basis: float[][]) =
    let columns = ResizeArray<float[]>()

    member _.Count: int = columns.Count

    /// The vectors that no added normal has a part along.
    member _.Rest: float[][] = basis[columns.Count ..]

    member _.Parts(normal: float[]) : float[] = Dense.times basis normal

    /// Adds the normal with these parts, by Householder's reflection.
    member this.Add(parts: float[]) : unit =
        let rest, tail = this.Rest, parts[columns.Count ..]
        let pivot = Math.CopySign(Vec.norm tail, -tail[0])
        tail[0] <- tail[0] - pivot
        let sum, weight = Dense.combine rest[0].Length rest tail, -2.0 / Vec.dot tail tail
        rest |> Array.iteri (fun k vector -> Vec.addScaledInto vector vector (weight * tail[k]) sum)
        columns.Add(Array.append parts[.. columns.Count - 1] [| pivot |])

    /// Takes a normal out, by Givens' rotations.
    member _.Drop(index: int) : unit =
        columns.RemoveAt index
        for i in index .. columns.Count - 1 do
            let size = Vec.norm columns[i].[i .. i + 1]
            let c, s = columns[i][i] / size, columns[i][i + 1] / size
            for j in i .. columns.Count - 1 do
                let a, b = columns[j][i], columns[j][i + 1]
                columns[j][i] <- c * a + s * b
                columns[j][i + 1] <- c * b - s * a
            let a, b = basis[i], basis[i + 1]
            basis[i] <- Vec.addScaled (Vec.scale c a) s b
            basis[i + 1] <- Vec.addScaled (Vec.scale c b) -s a

    /// The shortest move that changes the added rows by these amounts.
    member _.Move(size: int, changes: float[]) : float[] =
        let weights = Vec.zeros columns.Count
        for j in 0 .. columns.Count - 1 do
            let mutable left = changes[j]
            for i in 0 .. j - 1 do
                left <- left - columns[j][i] * weights[i]
            weights[j] <- left / columns[j][j]
        Dense.combine size basis[.. columns.Count - 1] weights

    /// The combination of the added normals that comes nearest to the vector with these parts.
    member _.Shares(parts: float[]) : float[] =
        let shares = parts[.. columns.Count - 1]
        for j in columns.Count - 1 .. -1 .. 0 do
            shares[j] <- shares[j] / columns[j][j]
            for i in 0 .. j - 1 do
                shares[i] <- shares[i] - columns[j][i] * shares[j]
        shares

/// Quadratic programs, by the dual active-set method of Goldfarb and Idnani (1983) on the null space of the equalities.
[<RequireQualifiedAccess>]
module internal Qp =
    /// A normal this close to the span of others repeats them. Differenced rows are no more exact than that.
    [<Literal>]
    let private Dependent = 1e-6

    /// A row counts as met within this; one that no move can mend, within `Dependent`.
    [<Literal>]
    let private Met = 1e-10

    let at (point: float[]) (row: Row) : float = Vec.dot row.Normal point + row.Offset

    let private hessianTimes (qp: Qp) (point: float[]) : float[] =
        let leading = Dense.times qp.Square point[.. qp.Square.Length - 1]
        Array.append leading (Vec.zeros (point.Length - leading.Length))

    let slope (qp: Qp) (point: float[]) : float[] =
        Vec.add qp.Linear (hessianTimes qp point)

    let value (qp: Qp) (point: float[]) : float =
        Vec.dot point (Vec.addScaled qp.Linear 0.5 (hessianTimes qp point))

    let identity (size: int) : float[][] =
        Dense.ofDiagonal (Array.create size 1.0)

    /// The rows that keep the first variables in a box.
    let ofBox (size: int) (box: Box) : Row[] = [|
        for i in 0 .. box.Min.Length - 1 do
            for side, bound in [ -1.0, box.Min[i]; 1.0, box.Max[i] ] do
                if Double.IsFinite bound then
                    { Normal = Dense.scatter size [| i |] [| side |]; Offset = -side * bound }
    |]

    /// The triangle of some rows, and the indices of those that repeat no earlier ones.
    let private span (size: int) (rows: Row[]) : Triangle * int[] =
        let triangle = Triangle(identity size)
        let kept = [|
            for i in 0 .. rows.Length - 1 do
                let parts = triangle.Parts rows[i].Normal
                if Vec.norm parts[triangle.Count ..] > Dependent * max 1.0 (Vec.norm parts) then
                    triangle.Add parts
                    i
        |]
        triangle, kept

    /// The curvatures, in rising order, and the directions of a program's Hessian among some orthonormal vectors.
    let private modesAmong (qp: Qp) (vectors: float[][]) : float[] * float[][] =
        let values, modes = Dense.eigen (vectors |> Array.map (hessianTimes qp >> Dense.times vectors))
        values, modes |> Array.map (Dense.combine qp.Linear.Length vectors)

    /// The same along the moves that keep the equalities.
    let modes (qp: Qp) : float[] * float[][] =
        modesAmong qp (fst (span qp.Linear.Length qp.Zeros)).Rest

    /// Minimises linear·u + ½Σ curvaturesᵢuᵢ² under some limits. Gives u and the multipliers, or None if no u meets them.
    let private dual (curvatures: float[]) (linear: float[]) (limits: Row[]) : (float[] * float[]) option =
        let size = linear.Length
        let triangle = Triangle(Dense.ofDiagonal (curvatures |> Array.map (fun c -> 1.0 / sqrt c)))
        let active, multipliers, isSettled =
            ResizeArray<int>(), Vec.zeros limits.Length, Array.create limits.Length false
        // Steps towards meeting a row, and lets go of each active one whose multiplier reaches 0 on the way.
        let rec meet (broken: int) (point: float[]) =
            let parts, excess = triangle.Parts limits[broken].Normal, at point limits[broken]
            let tail, shares = parts[active.Count ..], triangle.Shares parts
            let direction, squaredNorm = Dense.combine size triangle.Rest tail, Vec.dot tail tail
            let whole =
                if squaredNorm > 10.0 * Met * Vec.norm direction && squaredNorm > 1e-26 * Vec.dot parts parts then
                    excess / squaredNorm
                else
                    infinity
            let floor = Met * Vec.largest shares
            let stepToBound =
                shares
                |> Array.mapi (fun k share -> if share > floor then multipliers[active[k]] / share else infinity)
            let step = Array.fold min whole stepToBound
            if whole = infinity && excess <= (if step = infinity then Dependent else 10.0 * Met) then
                isSettled[broken] <- true
                Some point
            elif not (step < infinity) then
                None
            else
                shares
                |> Array.iteri (fun k share ->
                    multipliers[active[k]] <- max 0.0 (multipliers[active[k]] - step * share))
                multipliers[broken] <- multipliers[broken] + step
                let moved = if whole < infinity then Vec.addScaled point -step direction else point
                if step = whole then
                    triangle.Add parts
                    active.Add broken
                    isSettled[broken] <- true
                    // A nearly linear program starts far out, and brings rounding errors of that size along.
                    Some(Vec.subtract moved (triangle.Move(size, [| for i in active -> at moved limits[i] |])))
                else
                    let leaving = Array.IndexOf(stepToBound, step)
                    multipliers[active[leaving]] <- 0.0
                    triangle.Drop leaving
                    active.RemoveAt leaving
                    Array.fill isSettled 0 limits.Length false
                    active |> Seq.iter (fun i -> isSettled[i] <- true)
                    meet broken moved
        let rec from (left: int) (point: float[]) =
            let mutable worst, most = -1, Met
            for i in 0 .. limits.Length - 1 do
                let excess = if isSettled[i] then 0.0 else at point limits[i]
                if excess > most then
                    worst <- i
                    most <- excess
            if worst < 0 then
                if Vec.isFinite point then Some(point, multipliers) else None
            else
                match if left > 0 then meet worst point else None with
                | Some next -> from (left - 1) next
                | None -> None
        from (50 + 5 * (size + limits.Length)) (Vec.scale -1.0 (Vec.divide linear curvatures))

    /// Factors a program, and then gives its minimiser, or None if the rows contradict one another, for any function that
    /// turns each curvature along the equalities into the positive one that stands in for it.
    let solver (qp: Qp) : (float -> float) -> Optimum option =
        let size = qp.Linear.Length
        let triangle, kept = span size qp.Zeros
        let start = triangle.Move(size, kept |> Array.map (fun i -> -qp.Zeros[i].Offset))
        let finish (modes: float[][]) (along: float[], ofLimits: float[]) =
            let point = Vec.add start (Dense.combine size modes along)
            let pull = Vec.add (slope qp point) (Dense.combine size (qp.Limits |> Array.map _.Normal) ofLimits)
            let ofKept = Vec.scale -1.0 (triangle.Shares(triangle.Parts pull))
            {
                Minimiser = point
                OfZeros = Dense.scatter qp.Zeros.Length kept ofKept
                OfLimits = ofLimits
            }
        if qp.Zeros |> Array.forall (fun row -> abs (at start row) <= Dependent * max 1.0 (Vec.norm start)) then
            let curvatures, modes = modesAmong qp triangle.Rest
            let limits, linear =
                qp.Limits |> Array.map (fun row -> { Normal = Dense.times modes row.Normal; Offset = at start row }),
                Dense.times modes (slope qp start)
            fun convex -> dual (Array.map convex curvatures) linear limits |> Option.map (finish modes)
        else
            fun _ -> None

    let solve (convex: float -> float) (qp: Qp) : Optimum option = solver qp convex

    /// The point nearest to a target that meets some limits. It needs no factorisation.
    let nearest (limits: Row[]) (target: float[]) : float[] option =
        dual (Array.create target.Length 1.0) (Vec.scale -1.0 target) limits |> Option.map fst

    /// The weight on a slack. It is exact, in that no slack is left that could be avoided, while multipliers stay below it.
    [<Literal>]
    let private Elasticity = 1e4

    /// A program with one more variable, the last: a slack by which some further rows may be broken, at a high price.
    /// They follow its own limits: the equalities both ways, and then the inequalities.
    let elastic (zeros: Row[], limits: Row[]) (qp: Qp) : Qp =
        let size = qp.Linear.Length
        let widened (last: float) (row: Row) = { row with Normal = Array.append row.Normal [| last |] }
        let negated (row: Row) = { Normal = Vec.scale -1.0 row.Normal; Offset = -row.Offset }
        let entry (i: int) (j: int) =
            if i = size && j = size then Elasticity
            elif max i j < qp.Square.Length then qp.Square[i][j]
            else 0.0
        {
            Square = Dense.init (size + 1) (size + 1) entry
            Linear = Array.append qp.Linear [| Elasticity |]
            Zeros = Array.map (widened 0.0) qp.Zeros
            Limits =
                Array.append
                    (Array.map (widened 0.0) qp.Limits)
                    (Array.concat [
                        zeros
                        Array.map negated zeros
                        limits
                        [| { Normal = Vec.zeros size; Offset = 0.0 } |]
                     ]
                     |> Array.map (widened -1.0))
        }

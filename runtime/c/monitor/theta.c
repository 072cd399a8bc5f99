/* With a planner, a state's zone is that at the fallback's steady state theta nearest to it. */
ZT_INLINE void zt_place_theta(zt_real *x)
{
    zt_real share = 1, *theta = x + ZT_NZ;
    for (int i = 0; i < ZT_NT; i++) {
        theta[i] = zt_dot(zt_theta_by_state[i], x, ZT_NZ);
    }
    for (int row = 0; ZT_NT && row < zt_held.count; row++) {
        zt_real value = 0;
        for (int i = 0; i < ZT_NT; i++) {
            value += zt_column(zt_held, i)[row] * theta[i];
        }
        const zt_real bound = zt_clamp(value, zt_held.lower[row], zt_held.upper[row]);
        share = bound == value ? share : zt_clamp(bound / value, 0, share);
    }
    for (int i = 0; i < ZT_NT; i++) {
        theta[i] *= share;
    }
}
